name: external-authz
version: v1.0.0
description: Asks an HTTP service whether a request may pass, and refuses it on any error. Needs policy-sidecar.

parameters:
  type: object
  additionalProperties: false
  properties:
    url:
      type: string
      allOf:
        - pattern: ^\s*[Hh][Tt][Tt][Pp][Ss]?://(:?@)?(\[[^/?#@]+\]|[^/?#@:\[\]]+)(:[^/?#@]*)?([/?#]|$)
        - pattern: ^[^/]*//(:?@)?(\[[^/?#]+\]|[^/?#:]+)(:0*([0-9]{0,4}|[1-5][0-9]{4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}|655[0-2][0-9]|6553[0-5]))?([/?#]|\s*$)
      description: The http or https URL that gets a GET for each request.
    timeout:
      type: number
      exclusiveMinimum: 0
      maximum: 25
      description: Seconds for the whole check, with the wait for a connection.
      default: 2
    max_connections:
      type: integer
      description: The size of this route's connection pool.
      minimum: 1
      default: 100
    forward_headers:
      type: array
      items: &items
        type: string
        title: a header name
        pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
        not:
          pattern: ^([Cc][Oo][Nn][Nn][Ee][Cc][Tt][Ii][Oo][Nn]|[Cc][Oo][Nn][Tt][Ee][Nn][Tt]-[Ll][Ee][Nn][Gg][Tt][Hh]|[Ee][Xx][Pp][Ee][Cc][Tt]|[Hh][Oo][Ss][Tt]|[Kk][Ee][Ee][Pp]-[Aa][Ll][Ii][Vv][Ee]|[Tt][Ee]|[Tt][Rr][Aa][Nn][Ss][Ff][Ee][Rr]-[Ee][Nn][Cc][Oo][Dd][Ii][Nn][Gg]|[Uu][Pp][Gg][Rr][Aa][Dd][Ee])$
      description: The client's headers to send to the service.
      default: [authorization]
    upstream_headers:
      type: array
      items: *items
      description: The service's headers to send upstream. The client's own copies never get there.
    errors:
      type: string
      enum: [plain, provider]
      description: 'The format of a refusal: our own, or that of the API that was called.'
      default: plain
  required: [url]

systemParameters:
  type: object
  properties: {}

sidecar:
  contract: adaptive
  timeout: 30
