name: every-phase
version: v1.0.0
description: Leaves a mark in each phase, for the tests of go-mock.
parameters:
  type: object
  properties:
    mark:
      type: string
systemParameters:
  type: object
  properties: {}
