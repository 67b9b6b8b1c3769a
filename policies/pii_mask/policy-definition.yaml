name: pii-mask
version: v1.0.0
description: Masks personal data in streamed and buffered responses, and can swap it for placeholders in requests.

parameters:
  type: object
  additionalProperties: false
  properties:
    kinds:
      type: array
      description: The kinds of value to mask.
      items:
        type: string
        enum: [email, card, phone, ssn, iban, ip, api_key]
      default: [email, card, phone, ssn]
    mask:
      type: string
      description: The ASCII character that replaces each byte of a value.
      minLength: 1
      maxLength: 1
      # Visible, and not a double quote or a backslash, which would break a JSON string.
      pattern: '^[!#-\[\]-~]$'
      default: "*"
    patterns:
      type: object
      description: More kinds of value, each a name and an RE2 pattern.
      maxProperties: 32
      propertyNames:
        type: string
        pattern: '^[A-Za-z][A-Za-z0-9_]{0,31}$'
      additionalProperties:
        type: string
        minLength: 1
        maxLength: 1024
    mask_request:
      type: boolean
      description: Whether to swap the request's values for placeholders, and restore them in the response.
      default: false
    mask_response:
      type: boolean
      description: Whether to mask the values that the upstream itself writes.
      default: true
    errors:
      type: string
      description: With provider, a refusal has the error format of the API that was called.
      enum: [plain, provider]
      default: plain
  allOf:
    # There must be something to look for.
    - anyOf:
        - properties: {kinds: {minItems: 1}}
        - required: [patterns]
          properties: {patterns: {minProperties: 1}}
    # There must be a side to mask.
    - anyOf:
        - properties: {mask_response: {enum: [true]}}
        - required: [mask_request]
          properties: {mask_request: {enum: [true]}}

systemParameters:
  type: object
  properties: {}

# On an error the engine would send the chunk unmasked.
sidecar:
  contract: adaptive
  on_error: deny
