name: tool-guard
version: v1.0.0
description: Allows or denies the tools of LLM and MCP traffic by name, and their arguments by JSON Schema.

sidecar:
  contract: adaptive

parameters:
  type: object
  additionalProperties: false
  properties:
    allow:
      type: array
      items:
        type: string
        minLength: 1
      description: Only these tools pass. In a name, * stands for any text.
    deny:
      type: array
      items:
        type: string
        minLength: 1
      description: These tools never pass, however their names are spelt.
    arguments:
      type: object
      propertyNames:
        type: string
        minLength: 1
      additionalProperties:
        type: [object, boolean, string]
        allOf:
        - $ref: '#/definitions/keywords'
        description: The JSON Schema, as an object or as JSON text. Outside references are never fetched.
        title: a JSON Schema, as an object or as valid JSON text
        pattern: "^\uFEFF?\\s*([{][\\s\\S]*[}]|true|false)\\s*$"
      description: For a tool's name, the JSON Schema of its arguments.
    on_offer:
      type: string
      enum: [remove, refuse]
      description: What to do if a request offers a denied tool.
      default: remove
    unlisted_servers:
      type: string
      enum: [deny, allow]
      description: Whether the provider may call an MCP server whose tools the request does not list.
      default: deny
    errors:
      type: string
      enum: [plain, provider]
      description: 'The format of a refusal: our own, or that of the API that was called.'
      default: provider
  anyOf:
  - required: [allow]
  - required: [deny]
  - required: [arguments]
  definitions:
    keywords:
      properties:
        type:
          anyOf:
          - enum: [array, boolean, integer, 'null', number, object, string]
          - type: array
            minItems: 1
            uniqueItems: true
            items:
              enum: [array, boolean, integer, 'null', number, object, string]
        enum:
          type: array
        required:
          type: array
          uniqueItems: true
          items:
            type: string
        dependentRequired:
          type: object
          additionalProperties:
            type: array
            uniqueItems: true
            items:
              type: string
        title:
          type: string
        description:
          type: string
        pattern:
          type: string
        format:
          type: string
        uniqueItems:
          type: boolean
        minimum:
          type: number
        maximum:
          type: number
        exclusiveMinimum:
          type: [number, boolean]
        exclusiveMaximum:
          type: [number, boolean]
        multipleOf:
          type: number
          exclusiveMinimum: 0
        minLength:
          type: integer
          minimum: 0
        maxLength:
          type: integer
          minimum: 0
        minItems:
          type: integer
          minimum: 0
        maxItems:
          type: integer
          minimum: 0
        minProperties:
          type: integer
          minimum: 0
        maxProperties:
          type: integer
          minimum: 0
        minContains:
          type: integer
          minimum: 0
        maxContains:
          type: integer
          minimum: 0
        not:
          type: [object, boolean]
          allOf:
          - $ref: '#/definitions/keywords'
        if:
          type: [object, boolean]
          allOf:
          - $ref: '#/definitions/keywords'
        then:
          type: [object, boolean]
          allOf:
          - $ref: '#/definitions/keywords'
        else:
          type: [object, boolean]
          allOf:
          - $ref: '#/definitions/keywords'
        contains:
          type: [object, boolean]
          allOf:
          - $ref: '#/definitions/keywords'
        propertyNames:
          type: [object, boolean]
          allOf:
          - $ref: '#/definitions/keywords'
        additionalProperties:
          type: [object, boolean]
          allOf:
          - $ref: '#/definitions/keywords'
        unevaluatedProperties:
          type: [object, boolean]
          allOf:
          - $ref: '#/definitions/keywords'
        unevaluatedItems:
          type: [object, boolean]
          allOf:
          - $ref: '#/definitions/keywords'
        items:
          type: [object, boolean, array]
          items:
            type: [object, boolean]
            allOf:
            - $ref: '#/definitions/keywords'
          allOf:
          - $ref: '#/definitions/keywords'
        properties:
          type: object
          additionalProperties:
            type: [object, boolean]
            allOf:
            - $ref: '#/definitions/keywords'
        patternProperties:
          type: object
          additionalProperties:
            type: [object, boolean]
            allOf:
            - $ref: '#/definitions/keywords'
        dependentSchemas:
          type: object
          additionalProperties:
            type: [object, boolean]
            allOf:
            - $ref: '#/definitions/keywords'
        definitions:
          type: object
          additionalProperties:
            type: [object, boolean]
            allOf:
            - $ref: '#/definitions/keywords'
        $defs:
          type: object
          additionalProperties:
            type: [object, boolean]
            allOf:
            - $ref: '#/definitions/keywords'
        allOf:
          type: array
          minItems: 1
          items:
            type: [object, boolean]
            allOf:
            - $ref: '#/definitions/keywords'
        anyOf:
          type: array
          minItems: 1
          items:
            type: [object, boolean]
            allOf:
            - $ref: '#/definitions/keywords'
        oneOf:
          type: array
          minItems: 1
          items:
            type: [object, boolean]
            allOf:
            - $ref: '#/definitions/keywords'
        prefixItems:
          type: array
          minItems: 1
          items:
            type: [object, boolean]
            allOf:
            - $ref: '#/definitions/keywords'
