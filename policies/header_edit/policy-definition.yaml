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
          additionalProperties:
            type: [string, number, boolean]
        remove:
          type: array
          description: Names of the headers to remove.
          items:
            type: string
    response: *edits

systemParameters:
  type: object
  properties: {}

sidecar:
  lane: inline
