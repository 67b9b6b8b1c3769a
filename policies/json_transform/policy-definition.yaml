name: json-transform
version: v1.0.0
description: Sets, removes and renames values in JSON bodies by JSON Pointer, and leaves all others as written.

parameters:
  type: object
  additionalProperties: false
  properties:
    rename: &rename
      type: object
      description: Pointers and the pointers to move their values to. Applied first.
      propertyNames: &pointer
        type: string
        pattern: '^(/(~[*]|([^/~]|~[01])*))+$'
      additionalProperties: *pointer
    remove: &remove
      type: array
      description: Pointers to the values to remove. Applied second.
      items: *pointer
    set: &set
      type: object
      description: Pointers and the values to write there. Applied last.
      propertyNames: *pointer
    response:
      type: object
      description: Edits of the response body.
      additionalProperties: false
      properties:
        rename: *rename
        remove: *remove
        set: *set
    match_case:
      type: boolean
      description: Whether a key in another letter case is a different key, which edits leave alone.
      default: false
    on_invalid:
      type: string
      description: What happens to a body that cannot be edited.
      enum: [reject, pass]
      default: reject

systemParameters:
  type: object
  properties: {}

sidecar:
  contract: adaptive
