name: header-edit
version: v1.0.0
description: Sets and removes request and response headers.

parameters:
  type: object
  additionalProperties: false
  properties:
    request: &request
      type: object
      additionalProperties: false
      properties:
        set:
          type: object
          propertyNames: &name
            type: string
            title: a header name
            pattern: ^[!#$%&'*+.^_`|~0-9A-Za-z-]+$
          additionalProperties:
            type: [string, number, boolean]
            title: a value with no control character but a tab
            pattern: ^[^\x00-\x08\x0a-\x1f\x7f]*$
          description: Header names and the values that replace theirs.
        remove:
          type: array
          items: *name
          description: Names of the headers to remove.
    response: *request

systemParameters:
  type: object
  properties: {}

sidecar:
  contract: adaptive
  lane: inline
