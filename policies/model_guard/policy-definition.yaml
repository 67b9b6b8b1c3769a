name: model-guard
version: v1.0.0
description: Answers 422 to an LLM request or response that a text classifier or a guard model finds harmful.

parameters:
  type: object
  additionalProperties: false
  properties:
    roles:
      type: array
      items:
        type: string
        enum: [system, user, assistant, tool]
      description: Whose text in a request is checked.
      minItems: 1
      default: [system, user, assistant, tool]
    turns:
      type: string
      enum: [all, latest]
      description: Whether a chat's whole history is checked, or only its latest turn and its system prompt.
      default: all
    responses:
      type: string
      enum: [skip, buffer, stream]
      description: Whether responses are not checked, held until they are whole, or checked as they stream.
      default: skip
    max_characters:
      type: integer
      description: The most text in one request. It bounds how long a request can hold up its batch.
      minimum: 1
      default: 100000
    errors:
      type: string
      enum: [plain, provider]
      description: Whether a refusal is plain JSON, or in the format of the caller's API.
      default: provider
    model:
      type: string
      pattern: ^/|^[A-Za-z0-9_][A-Za-z0-9_.-]*/[A-Za-z0-9_.-]+$
      description: A text classifier in ONNX, as OWNER/NAME on the Hugging Face Hub or as a folder's absolute path.
    labels:
      type: object
      additionalProperties:
        type: number
        exclusiveMinimum: 0
        maximum: 1
      minProperties: 1
      description: The labels to refuse, each with the score from which it is. The default model has `harmful`.
    scores:
      type: string
      enum: [auto, softmax, sigmoid]
      description: Whether the labels of `model` exclude each other (softmax) or not. `auto` reads its config.
      default: auto
    service:
      type: object
      additionalProperties: false
      properties:
        url:
          type: string
          allOf:
          - pattern: ^\s*[Hh][Tt][Tt][Pp][Ss]?://(:?@)?(\[[^/?#@]+\]|[^/?#@:\[\]]+)(:[^/?#@]*)?([/?#]|$)
          - pattern: ^[^/]*//(:?@)?(\[[^/?#]+\]|[^/?#:]+)(:0*([0-9]{0,4}|[1-5][0-9]{4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}|655[0-2][0-9]|6553[0-5]))?([/?#]|\s*$)
          description: The API's base URL, which usually ends in /v1.
        model:
          type: string
          description: The guard model's name at that service.
          minLength: 1
        api_key:
          type: string
          description: A bearer key.
          title: printable ASCII
          pattern: ^[!-~]+$
        instructions:
          type: string
          description: A system prompt, for a model whose chat template has no rules.
        categories:
          type: array
          items:
            type: string
          description: The categories to refuse, such as S1. By default, all are.
        timeout:
          type: number
          exclusiveMinimum: 0
          maximum: 25
          description: Seconds for all the texts of one request.
          default: 10
        when_down:
          type: string
          enum: [refuse, pass]
          description: What becomes of a text if the service gives no answer in time, a 429 or a 5xx.
          default: refuse
      required: [url, model]
      description: A guard model to ask, in place of a classifier.
  anyOf:
  - not:
      required: [model]
  - required: [labels]
  not:
    required: [service, labels]

systemParameters:
  type: object
  properties: {}

sidecar:
  contract: adaptive
  batch_size: 64
  timeout: 30
