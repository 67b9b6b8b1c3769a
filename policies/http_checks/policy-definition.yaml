name: http-checks
version: v1.0.0
description: Posts the request body to several HTTP checks at once; all must pass it. Needs policy-sidecar.

parameters:
  type: object
  additionalProperties: false
  required: [urls]
  properties:
    urls:
      type: array
      description: The checks that each get a POST with the body. Each is an http or https URL, or an object.
      minItems: 1
      maxItems: 4
      items:
        # The patterns apply only to a string, and the other rules only to an object.
        type: [string, object]
        allOf: &url_rules
          # A scheme and a host, with no credentials between them.
          - pattern: '^\s*[Hh][Tt][Tt][Pp][Ss]?://(:?@)?(\[[^/?#@]+\]|[^/?#@:\[\]]+)(:[^/?#@]*)?([/?#]|$)'
          # A port is at most 65535.
          - pattern: '^[^/]*//(:?@)?(\[[^/?#]+\]|[^/?#:]+)(:0*([0-9]{0,4}|[1-5][0-9]{4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}|655[0-2][0-9]|6553[0-5]))?([/?#]|\s*$)'
        additionalProperties: false
        required: [url]
        properties:
          url:
            type: string
            description: The check's http or https URL.
            allOf: *url_rules
          auth_header:
            type: object
            description: A header that only this check gets.
            additionalProperties: false
            required: [value]
            properties:
              name:
                type: string
                description: The header's name.
                default: authorization
                pattern: "^[!#$%&'*+.^_`|~0-9A-Za-z-]+$"
                # These describe the connection or the body. Names ignore case, and no flag says so in
                # both Go's and ECMAScript's patterns.
                not:
                  pattern: "^(\
                    [Cc][Oo][Nn][Nn][Ee][Cc][Tt][Ii][Oo][Nn]|\
                    [Cc][Oo][Nn][Tt][Ee][Nn][Tt]-[Ll][Ee][Nn][Gg][Tt][Hh]|\
                    [Cc][Oo][Nn][Tt][Ee][Nn][Tt]-[Tt][Yy][Pp][Ee]|\
                    [Ee][Xx][Pp][Ee][Cc][Tt]|\
                    [Hh][Oo][Ss][Tt]|\
                    [Kk][Ee][Ee][Pp]-[Aa][Ll][Ii][Vv][Ee]|\
                    [Tt][Ee]|\
                    [Tt][Rr][Aa][Nn][Ss][Ff][Ee][Rr]-[Ee][Nn][Cc][Oo][Dd][Ii][Nn][Gg]|\
                    [Uu][Pp][Gg][Rr][Aa][Dd][Ee])$"
              value:
                type: string
                description: The header's whole value, in printable ASCII.
                pattern: '^ *[!-~][ -~]*$'
          verdict:
            type: object
            description: Where the verdict is in the JSON of a 2xx answer, and which values pass.
            additionalProperties: false
            required: [pointer]
            oneOf:
              - required: [equals]
              - required: [below]
              - required: [at_least]
            properties:
              pointer:
                type: string
                description: A JSON Pointer, in which * stands for every item or member.
                pattern: '^(/([^/~]|~[01])*)*$'
              equals:
                type: [boolean, string, number]
                description: The value that passes.
              below:
                type: number
                description: A number under this passes.
              at_least:
                type: number
                description: This number and any above it pass.
    timeout:
      type: number
      description: Seconds for all checks together, with the wait for connections.
      exclusiveMinimum: 0
      maximum: 25
      default: 2
    max_connections:
      type: integer
      description: The size of each check's connection pool.
      minimum: 1
      maximum: 10000
      default: 100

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
