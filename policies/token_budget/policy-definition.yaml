name: token-budget
version: v1.0.0
description: Limits the tokens or the money that each caller spends on LLMs in a window. Needs policy-sidecar.

parameters:
  type: object
  additionalProperties: false
  properties:
    budgets:
      type: array
      items:
        type: object
        additionalProperties: false
        properties:
          tokens:
            type: integer
            description: Input and output tokens for each caller in a window.
            minimum: 0
          cost:
            type: number
            description: Money for each caller in a window, as in prices.
            minimum: 0
          window:
            anyOf:
            - type: string
              enum: [minute, hour, day, week, month]
            - type: integer
              minimum: 1
              maximum: 1000000000
            description: A period of the calendar in UTC, or a number of seconds.
            default: day
          models:
            type: array
            items:
              type: string
            description: The models that share this budget; * is a wildcard.
            minItems: 1
            default: ['*']
        oneOf:
        - required: [tokens]
        - required: [cost]
      description: A call must fit each budget that covers its model.
      minItems: 1
      maxItems: 64
    caller:
      type: string
      description: Whose budget a call spends.
      title: key, subject, everyone, header:NAME or metadata:NAME
      pattern: ^(key|subject|everyone|header:[!#$%&'*+.^_`|~0-9A-Za-z-]+|metadata:.+)$
      default: key
    prices:
      type: object
      additionalProperties:
        type: object
        additionalProperties: false
        properties:
          input:
            type: number
            description: The price of a million tokens of a prompt.
            minimum: 0
          output:
            type: number
            description: The price of a million tokens that the model writes.
            minimum: 0
          cache_read:
            type: number
            description: That of cached input; by default, input.
            minimum: 0
          cache_write:
            type: number
            description: That of input written to a cache; by default, input.
            minimum: 0
          cache_write_1h:
            type: number
            description: The same, if the request caches for an hour.
            minimum: 0
          long_context:
            type: object
            additionalProperties: false
            properties:
              input:
                type: number
                description: The price of a million tokens of a prompt.
                minimum: 0
              output:
                type: number
                description: The price of a million tokens that the model writes.
                minimum: 0
              cache_read:
                type: number
                description: That of cached input; by default, input.
                minimum: 0
              cache_write:
                type: number
                description: That of input written to a cache; by default, input.
                minimum: 0
              cache_write_1h:
                type: number
                description: The same, if the request caches for an hour.
                minimum: 0
              above:
                type: integer
                description: These prices hold for a call with more input tokens.
                minimum: 1
                default: 200000
            required: [input, output]
            description: The prices of a call with a long prompt.
          tiers:
            type: object
            additionalProperties:
              type: number
              minimum: 0
            description: A factor for each service_tier.
        required: [input, output]
      description: For each model, the price of a million tokens; * is a wildcard.
    name:
      type: string
      description: Routes with the same name share their budgets.
      minLength: 1
    reserve_output:
      type: integer
      description: The output tokens to reserve if a call allows more.
      minimum: 1
      default: 2048
    wait:
      type: number
      description: Seconds to wait for running calls to leave room.
      minimum: 0
      maximum: 25
      default: 20.0
    reservation_seconds:
      type: number
      description: How long a reservation outlives a process that died.
      minimum: 1
      maximum: 3600
      default: 60.0
    ask_for_usage:
      type: boolean
      description: Whether to ask for the usage of OpenAI's chat streams.
      default: true
    free_paths:
      type: array
      items:
        type: string
      description: Further paths that cost nothing; * is a wildcard.
    store:
      type: string
      description: The embedded store's file, or the URL of Valkey or Redis.
      minLength: 1
    on_store_error:
      type: string
      enum: [refuse, allow]
      description: What a call gets while the store is down.
      default: refuse
    errors:
      type: string
      enum: [plain, provider]
      description: The format of a refusal.
      default: provider
  required: [budgets]

sidecar:
  contract: adaptive
