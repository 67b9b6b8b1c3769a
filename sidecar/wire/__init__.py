"""The wire contract: generated messages, and their conversion to and from SDK objects."""

EXECUTOR_SERVICE = "wso2.gateway.python.v1alpha2.PythonExecutorService"
