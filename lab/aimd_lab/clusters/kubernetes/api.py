"""One namespace of a Kubernetes API, as plain JSON.

The official client does the kubeconfig, the credentials and the port forwarding. Its typed classes are left
unused, since importing them takes several seconds.
"""

import contextlib
import json
import os
import re
import socket
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import urllib3
import yaml

from aimd_lab.clusters.interface import ClusterError, ClusterUnreachable
from aimd_shared.errors import SettingError, shown, suggest

try:
    from kubernetes import client, config
    from kubernetes.config.kube_config import KubeConfigLoader, KubeConfigMerger
    from kubernetes.stream import ws_client
    from kubernetes.utils import parse_quantity
except ImportError:
    raise SettingError("Kubernetes needs an extra: pip install 'aimd-testbed[kubernetes]'") from None

DEFAULT_NAMESPACE = "aimd"
_TIMEOUT_S = 15
_GROUPS = {"deployments": "apis/apps/v1", "horizontalpodautoscalers": "apis/autoscaling/v2"}


class NotFound(ClusterError):
    """There is no such object."""


class KubernetesApi:
    """A path is relative to the namespace, such as `pods` or `deployments/worker/scale`."""

    def __init__(self, namespace: str | None, context: str | None) -> None:
        """It calls nothing yet. Without a `namespace`, it takes the context's own, or else `aimd`."""
        settings = client.Configuration()
        self.context, own_namespace = _load_settings(settings, context)
        self.namespace = namespace or own_namespace or DEFAULT_NAMESPACE
        if not re.fullmatch(r"[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?", self.namespace):
            raise SettingError(f"{shown(self.namespace)} cannot be the name of a namespace")
        self.server: str = settings.host
        if urlsplit(self.server).hostname in ("127.0.0.1", "localhost", "::1"):
            # As kubectl does.
            settings.proxy = ""
        # One more try covers a kept connection that the server has closed.
        settings.retries = urllib3.Retry(1, allowed_methods=None, respect_retry_after_header=False)
        settings.connection_pool_maxsize = 64
        self._client = client.ApiClient(settings)

    def get(self, path: str) -> Any:
        return self._call("GET", path)

    def items(self, kind: str, labels: Mapping[str, str] | None = None) -> list[Any]:
        selector = ",".join(f"{key}={value}" for key, value in (labels or {}).items())
        return list(self._call("GET", kind, {"labelSelector": selector})["items"])

    def patch(self, path: str, changes: Mapping[str, Any]) -> Any:
        return self._call("PATCH", path, body=changes)

    def delete(self, path: str) -> None:
        with contextlib.suppress(NotFound):
            self._call("DELETE", path)

    def watch(self, kind: str, since: Mapping[str, Any], timeout_s: int) -> Iterator[Any]:
        """Each later version of the object `since`. The server may end the watch before the time is up."""
        query = {
            "watch": "true",
            "fieldSelector": f"metadata.name={since['metadata']['name']}",
            "resourceVersion": since["metadata"]["resourceVersion"],
            "timeoutSeconds": timeout_s,
        }
        with self._response("GET", kind, query) as response, contextlib.closing(response):
            for line in response:
                event = json.loads(line)
                if event["type"] != "MODIFIED":
                    raise ClusterError(f"{kind}/{since['metadata']['name']} has gone")
                yield event["object"]

    def forward(self, pod: str, port: int) -> socket.socket:
        """A connection to a pod's port, through the API server."""
        method, url, headers, *_ = self._request("GET", f"pods/{pod}/portforward", {"ports": port})
        try:
            tunnel = ws_client.portforward_call(self._client.configuration, method, url, headers=headers)
        except client.ApiException as error:
            # After the status, the library's message has all the headers of the answer.
            reason = str(error.reason).partition(" -+-+- ")[0]
            raise ClusterError(f"cannot forward a port of pod {pod} (pods/portforward): {reason}") from None
        return tunnel.socket(port)  # type: ignore[no-any-return]

    def close(self) -> None:
        self._client.close()

    def _call(self, method: str, path: str, query: Mapping[str, Any] | None = None, body: Any = None) -> Any:
        with self._response(method, path, query, body) as response:
            try:
                return json.loads(response.data)
            except ValueError:
                raise ClusterError(f"{self.server} does not answer as a Kubernetes API does") from None

    def _request(self, method: str, path: str, query: Mapping[str, Any] | None, body: Any = None) -> Any:
        group = _GROUPS.get(path.partition("/")[0], "api/v1")
        headers = {"Accept": "application/json"}
        if body is not None:
            headers["Content-Type"] = "application/strategic-merge-patch+json"
        return self._client.param_serialize(
            method,
            f"/{group}/namespaces/{self.namespace}/{path}",
            query_params=list((query or {}).items()),
            header_params=headers,
            body=body,
            auth_settings=["BearerToken"],
            collection_formats={},
        )

    @contextlib.contextmanager
    def _response(
        self, method: str, path: str, query: Mapping[str, Any] | None, body: Any = None
    ) -> Iterator[Any]:
        try:
            request = self._request(method, path, query, body)
            response = self._client.call_api(*request, _request_timeout=_TIMEOUT_S).response
            if response.status >= 400:
                raise _refusal(response.status, response.data)
            yield response
        except (urllib3.exceptions.HTTPError, client.ApiException) as error:
            cause = getattr(error, "reason", None) or error
            raise ClusterUnreachable(f"Kubernetes at {self.server} does not answer: {cause}") from None


def millicores(quantity: str) -> int:
    return int(parse_quantity(quantity) * 1000)


def _refusal(status: int, body: bytes) -> ClusterError:
    try:
        message = json.loads(body)["message"]
    except (ValueError, KeyError, TypeError):
        message = shown(body.decode(errors="replace"))
    text = f"Kubernetes answered {status}: {message}"
    if status == 404:
        return NotFound(text)
    return ClusterUnreachable(text) if status == 429 or status >= 500 else ClusterError(text)


def _load_settings(settings: Any, context: str | None) -> tuple[str, str | None]:
    """Fill in the server and the credentials, as kubectl would. Returns the context and its namespace."""
    paths = os.environ.get("KUBECONFIG") or "~/.kube/config"
    try:
        if any(Path(path).expanduser().is_file() for path in paths.split(os.pathsep)):
            return _load_kubeconfig(settings, paths, context)
        if context is None and "KUBERNETES_SERVICE_HOST" in os.environ:
            config.load_incluster_config(settings)
            return "of this pod", None
    except (config.ConfigException, yaml.YAMLError, UnicodeError, TypeError, AttributeError) as error:
        raise SettingError(f"cannot use the kubeconfig {paths}: {' '.join(str(error).split())}") from None
    raise SettingError(f"there is no kubeconfig at {paths}; set KUBECONFIG")


def _load_kubeconfig(settings: Any, paths: str, context: str | None) -> tuple[str, str | None]:
    files = KubeConfigMerger(paths)
    contexts = files.config["contexts"] if files.config.safe_get("contexts") else ()
    known = [str(each["name"]) for each in contexts]
    context = context or files.config.safe_get("current-context")
    if not context:
        raise SettingError(f"{paths} has no current context; give --context")
    if context not in known:
        raise SettingError(f"{paths} has no context {shown(context)}; {suggest(context, known)}")
    # A token that the loader refreshes is saved, as kubectl would save it.
    loader = KubeConfigLoader(
        files.config, context, config_base_path=None, config_persister=files.save_changes
    )
    loader.load_and_set(settings)
    return context, loader.current_context["context"].get("namespace")
