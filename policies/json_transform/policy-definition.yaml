name: json-transform
version: v1.0.0
description: Sets, removes and renames values in JSON bodies by JSON Pointer, and leaves all others as written.

parameters:
  type: object
  additionalProperties: false
  properties:
    rename: &rename
      type: object
      propertyNames: &name
        type: string
        title: a JSON Pointer below the root, such as '/user/name'
        pattern: ^(/(~[*]|([^/~]|~[01])*))+$
      additionalProperties: *name
      description: Pointers and the pointers to move their values to. Applied first.
    remove: &remove
      type: array
      items: *name
      description: Pointers to the values to remove. Applied second.
    set: &set
      type: object
      propertyNames: *name
      description: Pointers and the values to write there. Applied last.
    response:
      type: object
      additionalProperties: false
      properties:
        rename: *rename
        remove: *remove
        set: *set
      description: Edits of the response body.
    match_case:
      type: boolean
      description: Whether a key in another letter case is a different key, which edits leave alone.
      default: false
    on_invalid:
      type: string
      enum: [reject, pass]
      description: What happens to a body that cannot be edited.
      default: reject
    errors:
      type: string
      enum: [plain, provider]
      description: 'The format of a refusal: our own, or that of the API that was called.'
      default: plain

systemParameters:
  type: object
  properties: {}

sidecar:
  contract: adaptive
