name: topic-guard
version: v1.0.0
description: Answers 422 to an LLM request whose prompt is unlike the allowed examples, or like a denied one.

parameters:
  type: object
  additionalProperties: false
  properties:
    roles:
      type: array
      items:
        type: string
        enum: [system, user, assistant, tool]
      description: Whose text is judged.
      minItems: 1
      default: [user]
    turns:
      type: string
      enum: [all, latest]
      description: Whether a chat's whole history is checked, or only its latest turn and its system prompt.
      default: all
    errors:
      type: string
      enum: [plain, provider]
      description: Whether a refusal is plain JSON, or in the format of the caller's API.
      default: plain
    allow:
      type: array
      items:
        type: string
        maxLength: 500
        pattern: '[^ \t\r\n]'
      minItems: 1
      maxItems: 256
      description: Example prompts. Whatever a prompt asks for must be like one of them.
    deny:
      type: array
      items:
        type: string
        maxLength: 500
        pattern: '[^ \t\r\n]'
      minItems: 1
      maxItems: 256
      description: Example prompts. No passage of a prompt may be like one of them.
    allow_threshold:
      type: number
      exclusiveMinimum: 0
      maximum: 1
      description: A passage with this cosine similarity to an allowed example, or more, is on topic.
      default: 0.22
    deny_threshold:
      type: number
      exclusiveMinimum: 0
      maximum: 1
      description: A passage with this cosine similarity to a denied example, or more, is refused.
      default: 0.35
    model:
      type: string
      pattern: ^/|^[A-Za-z0-9_][A-Za-z0-9_.-]*/[A-Za-z0-9_.-]+$
      description: A sentence-embedding model, as OWNER/NAME on the Hugging Face Hub or as a folder's absolute path.
      default: Xenova/all-MiniLM-L6-v2
    max_tokens:
      type: integer
      description: The most tokens that the model reads for one request. It bounds how long a request holds up its
        batch.
      minimum: 1
      default: 8192
  anyOf:
  - required: [allow]
  - required: [deny]

systemParameters:
  type: object
  properties: {}

sidecar:
  contract: adaptive
  batch_size: 64
