"""InitPolicy and DestroyPolicy, and the instance that each id stands for. Only the loop may touch it.

An id is in one of three states. It is open, and in `by_id`. It is dormant: its instance was superseded and
closed, and the next call makes it again. Or it is from an earlier run, and only its receipt is left.
Under stock's contract no instance is superseded, so none is dormant.
"""

import asyncio
import dataclasses
import hashlib
import logging
import uuid
import weakref
from time import monotonic

from sidecar.engine.deployments import Deployments, DormantIds
from sidecar.engine.receipts import Receipts
from sidecar.errors import CallError, describe
from sidecar.hosting.factory_log import about
from sidecar.hosting.instance import Instance
from sidecar.hosting.store import InstanceStore
from sidecar.wire_form.forwarding import is_forwarded, route_of
from sidecar.wire_form.generated import executor_pb2 as pb
from sidecar.wire_form.specs import description_of, request_of, spec_of

log = logging.getLogger(__name__)

# The engine waits this long for InitPolicy.
_ENGINE_INIT_TIMEOUT_SECONDS = 30.0
# An unclaimed instance may hold a model, so few are kept. This many cover every route of an API whose
# factories were all too slow.
_MAX_UNCLAIMED = 16
# With this many sweeps in each idle period, an instance closes at most a quarter later than the setting says.
_SWEEPS_PER_IDLE_PERIOD = 4


class InstanceIds:
    def __init__(self, store: InstanceStore, receipts: Receipts, idle_seconds: float) -> None:
        self.by_id: dict[str, Instance] = {}
        self._store, self._receipts, self._idle_seconds = store, receipts, idle_seconds
        self._deployments = Deployments(self.by_id, idle_seconds)
        self._dormant = DormantIds()
        self._sweeping = False
        # While we stop, a cancelled InitPolicy does not mean that its factory was too slow.
        self.stopping = False
        # An instance whose InitPolicy was given up waits here, by its spec's digest, for the engine to
        # repeat the request. The oldest is first.
        self._unclaimed: dict[bytes, Instance] = {}
        self._logged_as_slow: weakref.WeakSet[Instance] = weakref.WeakSet()
        store.tables += [self.by_id, self._unclaimed]

    async def init(self, request: pb.InitPolicyRequest) -> pb.InitPolicyResponse:
        """If this is cancelled, the factory goes on, and its instance waits for the same request to come."""
        asked_at, spec = monotonic(), spec_of(request)
        instance = self._unclaimed.pop(spec.digest, None)
        try:
            if instance is None or instance.failure is not None:
                instance = self._store.create(spec)
        except CallError as error:
            log.error("InitPolicy: %s", error)
            return pb.InitPolicyResponse(error_message=describe(error))
        try:
            while instance.opening is not None:
                await asyncio.wait([instance.opening], timeout=_ENGINE_INIT_TIMEOUT_SECONDS)
                self._log_if_slow(instance, asked_at)
        except asyncio.CancelledError:
            self._log_if_slow(instance, asked_at)
            self._keep_unclaimed(instance)
            raise
        if instance.failure is not None:
            return pb.InitPolicyResponse(error_message=instance.failure)
        reply = description_of(instance)
        reply.instance_id = str(uuid.uuid4())
        self._register(reply.instance_id, instance, asked_at)
        self._receipts.issue(reply.instance_id, request)
        log.info(
            "made an instance of %s:%s for %r", instance.policy.name, instance.version, instance.route_name
        )
        return reply

    async def destroy(self, instance_id: str) -> pb.DestroyPolicyResponse:
        self._receipts.revoke(instance_id)
        self._dormant.take(instance_id)
        instance = self._unregister(instance_id)
        if instance is None:
            return pb.DestroyPolicyResponse(success=True)
        instance.destroyed = True
        closing = self._store.retire(instance)
        problem = await asyncio.shield(closing) if closing else ""
        return pb.DestroyPolicyResponse(success=True, error_message=problem)

    def resolve(self, call: pb.StreamRequest) -> Instance:
        """The instance for a call whose id is not in `by_id`. It may still be opening. Raises CallError."""
        request = pb.InitPolicyRequest(
            policy_name=call.policy_name, policy_version=call.policy_version, params=call.params
        )
        if not call.instance_id and (level := call.params.fields.get("attachedTo")):
            request.policy_metadata.attached_to = level.string_value  # As in InitPolicy's metadata.
        if not is_forwarded(call):
            if call.instance_id:
                return self._rebuild(call.instance_id, request)
            return self._cached(request, call.execution_metadata.route_name)
        request.policy_metadata.CopyFrom(route_of(call))
        try:
            return self._cached(request)
        except CallError as error:
            # This tier lacks the policy, and "unavailable" makes the sender run the call itself.
            raise CallError(str(error), "unavailable") from None

    def _cached(self, request: pb.InitPolicyRequest, route: str = "") -> Instance:
        key = hashlib.sha256(request.SerializeToString(deterministic=True)).digest()
        return self._store.cached(key, lambda: dataclasses.replace(spec_of(request), caller_route=route))

    def _rebuild(self, instance_id: str, request: pb.InitPolicyRequest) -> Instance:
        """Reopens a dormant id, or one from an earlier run. If the factory fails, the next call retries."""
        original = self._dormant.take(instance_id)
        if original is None:
            self._receipts.redeem(instance_id, request)
        else:
            request = pb.InitPolicyRequest.FromString(original)
        instance = self._store.create(spec_of(request))
        self._register(instance_id, instance, None)
        if original is not None:
            self._deployments.supersede(instance_id, monotonic())
            self._sweep_soon()

        def give_up_if_failed(_: object) -> None:
            if instance.failure and self.by_id.get(instance_id) is instance:
                (self._unregister if original is None else self._make_dormant)(instance_id)

        assert instance.opening is not None
        instance.opening.add_done_callback(give_up_if_failed)
        log.info("rebuilding an instance of %s for %r", instance.policy.name, instance.route_name)
        return instance

    def _log_if_slow(self, instance: Instance, asked_at: float) -> None:
        if self.stopping or instance.opening is None or instance in self._logged_as_slow:
            return
        self._logged_as_slow.add(instance)
        message = (
            "the factory of %s is still running after %.0f s. The engine waits 30 s at most, and then "
            "answers 500 on the route. The factory goes on: deploy the API again to use its result"
        )
        log.error(message, instance.policy.name, monotonic() - asked_at, extra=about(instance))

        def log_its_end(_: object) -> None:
            if instance.failure is None:
                finished = "the slow factory of %s has finished; its instance is kept for the next deployment"
                log.info(finished, instance.policy.name, extra=about(instance))

        instance.opening.add_done_callback(log_its_end)

    def _keep_unclaimed(self, instance: Instance) -> None:
        if self._unclaimed.setdefault(instance.spec.digest, instance) is not instance:
            self._store.retire(instance)
        elif len(self._unclaimed) > _MAX_UNCLAIMED:
            self._store.retire(self._unclaimed.pop(next(iter(self._unclaimed))))

    def _register(self, instance_id: str, instance: Instance, asked_at: float | None) -> None:
        self.by_id[instance_id] = instance
        if instance.policy.contract == "stock":
            return
        if surplus := self._deployments.add(instance_id, monotonic(), asked_at):
            self._make_dormant(surplus)
        self._sweep_soon()

    def _unregister(self, instance_id: str) -> Instance | None:
        instance = self.by_id.pop(instance_id, None)
        if instance is not None:
            self._deployments.remove(instance_id, instance)
        return instance

    def _make_dormant(self, instance_id: str) -> None:
        if instance := self._unregister(instance_id):
            self._dormant.add(instance_id, request_of(instance.spec).SerializeToString())
            self._store.retire(instance)

    def _sweep_soon(self) -> None:
        if self._deployments.has_superseded and not self._sweeping:
            self._sweeping = True
            asyncio.get_running_loop().call_later(self._idle_seconds / _SWEEPS_PER_IDLE_PERIOD, self._sweep)

    def _sweep(self) -> None:
        for instance_id in self._deployments.idle(monotonic()):
            self._make_dormant(instance_id)
        self._sweeping = False
        self._sweep_soon()
