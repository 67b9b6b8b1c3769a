name: json-schema
version: v1.0.0
description: Answers 400 to a request whose body does not match a JSON Schema.

parameters:
  type: object
  additionalProperties: false
  required: [schema]
  properties:
    schema:
      type: [object, boolean, string]
      description: The JSON Schema, as an object or as JSON text. Outside references are never fetched.
    validate_formats:
      type: boolean
      description: Whether the format keyword is enforced.
      default: true

systemParameters:
  type: object
  properties: {}
