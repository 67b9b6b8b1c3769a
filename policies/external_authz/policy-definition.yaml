name: external-authz
version: v1.0.0
description: Asks an HTTP service whether a request may pass, and refuses it on any error. Needs policy-sidecar.

parameters:
  type: object
  additionalProperties: false
  required: [url]
  properties:
    url:
      type: string
      description: The http or https URL that gets a GET for each request.
    timeout:
      type: number
      description: Seconds for the whole check, with the wait for a connection.
      minimum: 0.001
      maximum: 25
      default: 2
    max_connections:
      type: integer
      description: The size of this route's connection pool.
      minimum: 1
      default: 100
    forward_headers:
      type: array
      description: The client's headers to send to the service.
      items:
        type: string
      default: [authorization]
    upstream_headers:
      type: array
      description: The service's headers to send upstream. The client's own copies never get there.
      items:
        type: string
      default: []

systemParameters:
  type: object
  properties: {}

sidecar:
  timeout: 30
