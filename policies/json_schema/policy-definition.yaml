name: json-schema
version: v1.0.0
description: Answers 400 to a request, or 502 for a response, whose body does not match a JSON Schema.

parameters:
  type: object
  additionalProperties: false
  anyOf:
    - required: [schema]
    - required: [response]
  properties:
    schema: &schema
      type: [object, boolean, string]
      description: The JSON Schema, as an object or as JSON text. Outside references are never fetched.
      title: a JSON Schema, as an object or as valid JSON text
      pattern: "^\uFEFF?\\s*([{][\\s\\S]*[}]|true|false)\\s*$"
      allOf:
        - $ref: '#/definitions/keywords'
    response:
      type: object
      description: The schema of responses with a status from 200 to 299.
      additionalProperties: false
      required: [schema]
      properties:
        schema: *schema
    validate_formats:
      type: boolean
      description: Whether the format keyword is enforced.
      default: true
    errors:
      type: string
      enum: [plain, provider]
      description: 'The format of a refusal: our own, or that of the API that was called.'
      default: plain
  definitions:
    keywords:
      properties:
        type:
          anyOf:
            - &type_name {enum: [array, boolean, integer, "null", number, object, string]}
            - {type: array, minItems: 1, uniqueItems: true, items: *type_name}
        enum: {type: array}
        required: &names {type: array, uniqueItems: true, items: {type: string}}
        dependentRequired: {type: object, additionalProperties: *names}
        title: {type: string}
        description: {type: string}
        pattern: {type: string}
        format: {type: string}
        uniqueItems: {type: boolean}
        minimum: {type: number}
        maximum: {type: number}
        exclusiveMinimum: {type: [number, boolean]}
        exclusiveMaximum: {type: [number, boolean]}
        multipleOf: {type: number, exclusiveMinimum: 0}
        minLength: &count {type: integer, minimum: 0}
        maxLength: *count
        minItems: *count
        maxItems: *count
        minProperties: *count
        maxProperties: *count
        minContains: *count
        maxContains: *count
        not: &subschema
          type: [object, boolean]
          allOf:
            - $ref: '#/definitions/keywords'
        if: *subschema
        then: *subschema
        else: *subschema
        contains: *subschema
        propertyNames: *subschema
        additionalProperties: *subschema
        unevaluatedProperties: *subschema
        unevaluatedItems: *subschema
        items:
          type: [object, boolean, array]
          items: *subschema
          allOf:
            - $ref: '#/definitions/keywords'
        properties: &by_name {type: object, additionalProperties: *subschema}
        patternProperties: *by_name
        dependentSchemas: *by_name
        definitions: *by_name
        $defs: *by_name
        allOf: &several {type: array, minItems: 1, items: *subschema}
        anyOf: *several
        oneOf: *several
        prefixItems: *several

systemParameters:
  type: object
  properties: {}

sidecar:
  contract: adaptive
