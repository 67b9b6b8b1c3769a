name: text-moderation
version: v1.0.0
description: Answers 422 to an OpenAI-style chat request with a message that a model scores as offensive.

parameters:
  type: object
  additionalProperties: false
  properties:
    threshold:
      type: number
      description: A message with this score or more is refused.
      exclusiveMinimum: 0
      maximum: 1
      default: 0.5
    max_characters:
      type: integer
      description: The most text in one request. It bounds how long a request can hold up its batch.
      minimum: 1
      default: 1000000

systemParameters:
  type: object
  properties: {}

sidecar:
  batch_size: 64
