name: header-edit
version: v1.0.0
description: Sets and removes request and response headers.

parameters:
  type: object
  additionalProperties: false
  properties:
    request: &edits
      type: object
      additionalProperties: false
      properties:
        set:
          type: object
          description: Header names and the values that replace theirs.
          propertyNames: &header_name
            type: string
            pattern: "^[!#$%&'*+.^_`|~0-9A-Za-z-]+$"
          additionalProperties:
            type: [string, number, boolean]
            # No control character but a tab.
            pattern: '^[^\x00-\x08\x0a-\x1f\x7f]*$'
        remove:
          type: array
          description: Names of the headers to remove.
          items: *header_name
    response: *edits

systemParameters:
  type: object
  properties: {}

sidecar:
  contract: adaptive
  lane: inline
