name: require-tenant
version: v1.0.0
description: Refuses a request that names no tenant, and tags the others with a tier.
