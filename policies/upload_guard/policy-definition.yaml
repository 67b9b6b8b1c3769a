name: upload-guard
version: v1.0.0
description: Answers 415 to a request whose body, or any file in it, is of an unwanted type as Magika detects it.

parameters:
  type: object
  additionalProperties: false
  anyOf:
    - required: [allow]
    - required: [deny]
  properties:
    allow:
      type: array
      description: Magika labels, MIME types or groups. Only these pass.
      minItems: 1
      items:
        type: string
    deny:
      type: array
      description: Magika labels, MIME types or groups. These never pass, even if allowed.
      minItems: 1
      items:
        type: string
    max_files:
      type: integer
      description: The most files in a multipart body.
      minimum: 1
      maximum: 256
      default: 16

systemParameters:
  type: object
  properties: {}
