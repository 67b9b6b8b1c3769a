name: http-checks
version: v1.0.0
description: Posts the request body to several HTTP checks at once; all must pass it. Needs policy-sidecar.

parameters:
  type: object
  additionalProperties: false
  properties:
    urls:
      type: array
      items:
        anyOf:
          - {type: string}
          - type: object
            additionalProperties: false
            properties:
              url:
                type: string
                allOf: &url_rules
                  - pattern: ^\s*[Hh][Tt][Tt][Pp][Ss]?://(:?@)?(\[[^/?#@]+\]|[^/?#@:\[\]]+)(:[^/?#@]*)?([/?#]|$)
                  - pattern: ^[^/]*//(:?@)?(\[[^/?#]+\]|[^/?#:]+)(:0*([0-9]{0,4}|[1-5][0-9]{4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}|655[0-2][0-9]|6553[0-5]))?([/?#]|\s*$)
                description: The check's http or https URL.
              auth_header:
                type: object
                additionalProperties: false
                properties:
                  value:
                    type: string
                    description: The header's whole value.
                    title: printable ASCII
                    pattern: ^ *[!-~][ -~]*$
                  name:
                    type: string
                    title: a header name
                    pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
                    not:
                      pattern: ^([Cc][Oo][Nn][Nn][Ee][Cc][Tt][Ii][Oo][Nn]|[Cc][Oo][Nn][Tt][Ee][Nn][Tt]-[Ll][Ee][Nn][Gg][Tt][Hh]|[Cc][Oo][Nn][Tt][Ee][Nn][Tt]-[Tt][Yy][Pp][Ee]|[Ee][Xx][Pp][Ee][Cc][Tt]|[Hh][Oo][Ss][Tt]|[Kk][Ee][Ee][Pp]-[Aa][Ll][Ii][Vv][Ee]|[Tt][Ee]|[Tt][Rr][Aa][Nn][Ss][Ff][Ee][Rr]-[Ee][Nn][Cc][Oo][Dd][Ii][Nn][Gg]|[Uu][Pp][Gg][Rr][Aa][Dd][Ee])$
                    description: The header's name.
                    default: authorization
                required: [value]
                description: A header that only this check gets.
              verdict:
                type: object
                additionalProperties: false
                properties:
                  pointer:
                    type: string
                    description: A JSON Pointer, in which * stands for every item or member.
                    title: a JSON Pointer, such as '/results/*/flagged'
                    pattern: ^(/([^/~]|~[01])*)*$
                  equals:
                    type: [boolean, string, number]
                    description: The value that passes.
                  below:
                    type: number
                    description: A number under this passes.
                  at_least:
                    type: number
                    description: This number and any above it pass.
                required: [pointer]
                oneOf:
                  - {required: [equals]}
                  - {required: [below]}
                  - {required: [at_least]}
                description: Where the verdict is in a 2xx answer, and which values pass.
            required: [url]
        allOf: *url_rules
      description: The checks that each get a POST with the body. Each is a URL or an object.
      minItems: 1
      maxItems: 4
    timeout:
      type: number
      exclusiveMinimum: 0
      maximum: 25
      description: Seconds for all checks together, with the wait for connections.
      default: 2
    max_connections:
      type: integer
      description: The size of each check's connection pool.
      minimum: 1
      maximum: 10000
      default: 100
    errors:
      type: string
      enum: [plain, provider]
      description: 'The format of a refusal: our own, or that of the API that was called.'
      default: plain
  required: [urls]

systemParameters:
  type: object
  properties: {}

sidecar:
  contract: adaptive
  timeout: 30
  task_graph:
    edges:
      fork: [check1, check2, check3, check4]
      check1: [join]
      check2: [join]
      check3: [join]
      check4: [join]
    blocking:
      fork: join
