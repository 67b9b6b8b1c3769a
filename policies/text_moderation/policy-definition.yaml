name: text-moderation
version: v1.0.0
description: Answers 422 to an LLM request or response with text that a model scores as offensive.

parameters:
  type: object
  additionalProperties: false
  properties:
    roles:
      type: array
      items:
        type: string
        enum: [system, user, assistant, tool]
      description: Whose text in a request is checked.
      minItems: 1
      default: [system, user, assistant, tool]
    turns:
      type: string
      enum: [all, latest]
      description: Whether a chat's whole history is checked, or only its latest turn and its system prompt.
      default: all
    responses:
      type: string
      enum: [skip, buffer, stream]
      description: Whether responses are not checked, held until they are whole, or checked as they stream.
      default: skip
    max_characters:
      type: integer
      description: The most text in one request. It bounds how long a request can hold up its batch.
      minimum: 1
      default: 1000000
    errors:
      type: string
      enum: [plain, provider]
      description: Whether a refusal is plain JSON, or in the format of the caller's API.
      default: plain
    threshold:
      type: number
      description: A message with this score or more is refused.
      exclusiveMinimum: 0
      maximum: 1
      default: 0.5
    window_threshold:
      type: number
      description: A run of one to three words with this score or more is refused, whatever is around it. 1 turns
        this off.
      exclusiveMinimum: 0
      maximum: 1
      default: 0.99

systemParameters:
  type: object
  properties: {}

sidecar:
  contract: adaptive
  batch_size: 64
