name: pii-mask
version: v1.0.0
description: Masks personal data in streamed and buffered responses, and can swap it for placeholders in requests.

parameters:
  type: object
  additionalProperties: false
  properties:
    kinds:
      type: array
      items:
        type: string
        enum: [email, card, phone, ssn, iban, ip, api_key, person, place]
      description: The kinds of value to mask.
      default: [email, card, phone, ssn]
    mask:
      type: string
      description: The ASCII character that replaces each byte of a value.
      minLength: 1
      maxLength: 1
      pattern: ^[!#-\[\]-~]$
      default: '*'
    patterns:
      type: object
      propertyNames:
        type: string
        pattern: ^[A-Za-z][A-Za-z0-9_]{0,31}$
      additionalProperties:
        type: string
        minLength: 1
        maxLength: 1024
      description: More kinds of value, each a name and an RE2 pattern.
      maxProperties: 32
    allow_values:
      type: array
      items:
        type: string
        minLength: 1
        maxLength: 512
      description: Values to leave alone, in any case or grouping.
      maxItems: 10000
    allow_domains:
      type: array
      items:
        type: string
        pattern: ^[^@*/\s.]+(\.[^@*/\s.]+)*$
        maxLength: 253
      description: Email domains to leave alone, with their subdomains.
      maxItems: 10000
    name_model:
      type: string
      pattern: ^/|^[A-Za-z0-9_][A-Za-z0-9_.-]*/[A-Za-z0-9_.-]+$
      description: 'The model for the kinds person and place: OWNER/NAME, or a folder''s absolute path.'
      default: dslim/bert-base-NER
    name_threshold:
      type: number
      description: The probability from which a word counts as a name.
      minimum: 0.01
      maximum: 1
      default: 0.5
    name_max_characters:
      type: integer
      description: The most text of one body that may be new to the name model. More is refused.
      minimum: 1000
      default: 20000
    mask_request:
      type: boolean
      description: Whether to swap the request's values for placeholders, and restore them in the response.
      default: false
    mask_response:
      type: boolean
      description: Whether to mask the values that the upstream itself writes.
      default: true
    keep_sent:
      type: boolean
      description: Whether to read each request, so as not to mask what the client sent. mask_request implies it.
      default: false
    secret:
      type: string
      description: The key of placeholders and sealed thinking. Give every replica the same one.
      pattern: ^(.{16,})?$
      default: ''
    errors:
      type: string
      enum: [plain, provider]
      description: With provider, a refusal has the error format of the API that was called.
      default: plain
  allOf:
  - anyOf:
    - properties:
        kinds:
          minItems: 1
    - required: [patterns]
      properties:
        patterns:
          minProperties: 1
  - anyOf:
    - properties:
        mask_response:
          enum: [true]
    - required: [mask_request]
      properties:
        mask_request:
          enum: [true]

systemParameters:
  type: object
  properties: {}

# On an error the engine would send the chunk unmasked.
sidecar:
  contract: adaptive
  on_error: deny
