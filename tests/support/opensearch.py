"""The real OpenSearch and Elasticsearch, on loopback, from the copies that .ci/fetch unpacks."""

import hashlib
import json
import os
import pwd
import shutil
import ssl
import subprocess
import tempfile
from base64 import b64encode
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import pytest
import trustme
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    load_pem_private_key,
)

from .shippers import free_port, kill_tree
from .world import wait_until


class IndexApi:
    """What a test can do with a real server and with the mock alike."""

    def request(self, method, path, body):
        """Return the reply's status and body."""
        raise NotImplementedError

    def call(self, method, path, body=None):
        data = body if isinstance(body, bytes | None) else json.dumps(body).encode()
        status, answer = self.request(method, path, data)
        if status >= 400:
            raise HTTPError(path, status, answer[:2000].decode(errors="replace"), None, None)
        return json.loads(answer)

    def bulk(self, lines, refresh=True):
        data = "".join(json.dumps(line) + "\n" for line in lines).encode()
        answer = self.call("POST", "_bulk?refresh=true" if refresh else "_bulk", data)
        assert not answer["errors"], answer["items"][0]

    def index(self, name, records):
        self.bulk(line for record in records for line in ({"index": {"_index": name}}, record))

    def count(self, pattern):
        with suppress(OSError):
            self.call("POST", f"{pattern}/_refresh")
            return self.call("GET", f"{pattern}/_count")["count"]
        return 0

    def open_scrolls(self):
        (node,) = self.call("GET", "_nodes/stats/indices/search")["nodes"].values()
        return node["indices"]["search"]["scroll_current"]


class IndexServer(IndexApi):
    name: str
    home_variable: str
    program: str
    variable_prefix: str
    scheme = "http"
    java_options = "-Xms512m -Xmx512m -XX:TieredStopAtLevel=1"  # quick to start, slow to search

    def __init__(self):
        variable = self.home_variable
        if not os.environ.get(variable):
            pytest.skip(f"{variable} names no copy of {self.name}")
        self._home = Path(os.environ[variable])
        self._port = free_port()
        self._settings, self._headers, self._tls = {}, {}, None
        self.url = f"{self.scheme}://127.0.0.1:{self._port}"

    def __enter__(self):
        self._scratch = Path(tempfile.mkdtemp(prefix=f"{self.program}-"))
        self._config = self._scratch / "config"
        shutil.copytree(self._home / "config", self._config)
        options = self._config / "jvm.options"  # its logs must not go to the shared copy
        text = options.read_text().replace("logs/", f"{self._scratch}/")
        options.write_text(text.replace("file=gc.log", f"file={self._scratch}/gc.log"))
        self._configure()
        self._user = {}
        if os.geteuid() == 0:  # it refuses to run as root
            nobody = pwd.getpwnam("nobody")
            self._user = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            for path in (self._scratch, *self._scratch.rglob("*")):
                os.chown(path, nobody.pw_uid, nobody.pw_gid)
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        kill_tree(self._process.pid)  # Elasticsearch's launcher runs the server as its child
        self._process.wait()
        shutil.rmtree(self._scratch)

    def _configure(self):
        pass

    def _issue_server_certificate(self):
        """Write server.pem, server.key and `ca_file`, and return the CA."""
        ca = trustme.CA()
        self.ca_file = self._config / "ca.pem"
        ca.cert_pem.write_to_path(self.ca_file)
        certificate = ca.issue_cert("127.0.0.1", "localhost")
        certificate.cert_chain_pems[0].write_to_path(self._config / "server.pem")
        key = load_pem_private_key(certificate.private_key_pem.bytes(), None)
        pkcs8 = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        (self._config / "server.key").write_bytes(pkcs8)
        self._tls = ssl.create_default_context(cafile=self.ca_file)
        return ca

    def _environment(self):
        prefix = self.variable_prefix
        own_java = self._home / "jdk"
        java = str(own_java) if own_java.exists() else os.environ.get(f"{prefix}_JAVA_HOME")
        return {
            "PATH": "/usr/bin:/bin",
            f"{prefix}_JAVA_HOME": java or str(Path(shutil.which("java")).resolve().parents[1]),
            f"{prefix}_PATH_CONF": str(self._config),
            f"{prefix}_JAVA_OPTS": self.java_options,
        }

    def start(self):
        settings = {
            "discovery.type": "single-node",
            "network.host": "127.0.0.1",
            "http.port": self._port,
            "transport.port": free_port(),
            "path.data": self._scratch / "data",
            "path.logs": self._scratch / "logs",
            "cluster.routing.allocation.disk.threshold_enabled": "false",
            **self._settings,
        }
        command = [self._home / "bin" / self.program, *(f"-E{k}={v}" for k, v in settings.items())]
        with (self._scratch / "out.log").open("ab") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self._process = subprocess.Popen(
                command, env=self._environment(), cwd="/", **streams, **self._user
            )
        wait_until(self._is_up, self.name, 400)

    def restart(self):
        self._process.terminate()
        self._process.wait(60)
        self.start()

    def _is_up(self):
        assert self._process.poll() is None, (self._scratch / "out.log").read_text()[-3000:]
        with suppress(OSError):
            return self.call("GET", "_cluster/health")["status"] != "red"

    def request(self, method, path, body):
        headers = {"Content-Type": "application/json", **self._headers}
        request = Request(f"{self.url}/{path}", body or None, headers, method=method)
        try:
            reply = urlopen(request, timeout=120, context=self._tls)
        except HTTPError as error:
            reply = error
        with reply:
            return reply.status, reply.read()


class OpenSearch(IndexServer):
    """Plain HTTP and no password, since this distribution has no security plugin."""

    name, program, variable_prefix = "OpenSearch", "opensearch", "OPENSEARCH"
    home_variable = "OPENSEARCH_HOME"


class OpenSearch3(OpenSearch):
    name, home_variable = "OpenSearch 3", "OPENSEARCH3_HOME"


class SecureOpenSearch(OpenSearch):
    """It has the security plugin, and HTTPS with the CA in `ca_file`."""

    name, home_variable = "OpenSearch with its security plugin", "SECURE_OPENSEARCH_HOME"
    scheme = "https"

    def _configure(self):
        ca = self._issue_server_certificate()
        ca.issue_cert(
            "tester", common_name="tester", organization_unit_name="tests"
        ).configure_cert(self._tls)
        folder = self._config / "opensearch-security"
        folder.mkdir()
        for kind, file in _SECURITY_FILES.items():
            content = {"_meta": {"type": kind, "config_version": 2}}
            content |= {"config": _security_config(False)} if kind == "config" else {}
            (folder / f"{file}.yml").write_text(json.dumps(content))
        settings = {
            "ssl.http.enabled": True,
            "allow_default_init_securityindex": True,
            "authcz.admin_dn": [f"CN=tester,OU=tests,O=trustme v{trustme.__version__}"],
            "unsupported.restapi.allow_securityconfig_modification": True,
        }
        for layer in ("transport", "http"):
            settings[f"ssl.{layer}.pemcert_filepath"] = "server.pem"
            settings[f"ssl.{layer}.pemkey_filepath"] = "server.key"
            settings[f"ssl.{layer}.pemtrustedcas_filepath"] = "ca.pem"
        (self._config / "opensearch.yml").write_text(json.dumps({"plugins.security": settings}))

    def _is_up(self):
        if super()._is_up():
            with suppress(OSError):
                return self.call("GET", "_plugins/_security/health")["status"] == "UP"
        return False

    def add_user(self, name, password, role):
        """`role` is a role's body, as in conf-examples/opensearch-roles.json."""
        api, role_name = "_plugins/_security/api", name.encode().hex()
        self.call("PUT", f"{api}/roles/{role_name}", role)
        user = {"password": password, "opendistro_security_roles": [role_name]}
        self.call("PUT", f"{api}/internalusers/{name}", user)

    @contextmanager
    def signed_in_as(self, name, password):
        """Make calls as a user, and not with the administrator's certificate."""
        administrator, self._tls = self._tls, ssl.create_default_context(cafile=self.ca_file)
        self._headers = {
            "Authorization": f"Basic {b64encode(f'{name}:{password}'.encode()).decode()}"
        }
        try:
            yield
        finally:
            self._tls, self._headers = administrator, {}

    def set_do_not_fail_on_forbidden(self, is_on):
        self.call("PUT", "_plugins/_security/api/securityconfig/config", _security_config(is_on))


_SECURITY_FILES = {
    "config": "config",
    "roles": "roles",
    "rolesmapping": "roles_mapping",
    "internalusers": "internal_users",
    "actiongroups": "action_groups",
    "tenants": "tenants",
    "nodesdn": "nodes_dn",
    "whitelist": "whitelist",
}


def _security_config(do_not_fail_on_forbidden):
    passwords = {
        "http_enabled": True,
        "order": 0,
        "http_authenticator": {"type": "basic", "challenge": True},
        "authentication_backend": {"type": "intern"},
    }
    authc = {"passwords": passwords}
    return {"dynamic": {"authc": authc, "do_not_fail_on_forbidden": do_not_fail_on_forbidden}}


class Elasticsearch(IndexServer):
    """HTTPS with the CA in `ca_file`. `user` and `password` are a superuser's."""

    name, program, variable_prefix = "Elasticsearch", "elasticsearch", "ES"
    home_variable = "ELASTICSEARCH_HOME"
    scheme = "https"
    user, password = "tester", "a-test-password"

    def _configure(self):
        self._add_missing_modules()
        self._issue_server_certificate()
        (self._config / "users").write_text(f"{self.user}:{_hashed(self.password)}\n")
        (self._config / "users_roles").write_text(f"superuser:{self.user}\n")
        self._settings = {
            "xpack.security.enabled": "true",
            "xpack.security.http.ssl.enabled": "true",
            "xpack.security.http.ssl.certificate": "server.pem",
            "xpack.security.http.ssl.key": "server.key",
            "action.destructive_requires_name": "false",  # tests delete rsa-*
        }
        credentials = b64encode(f"{self.user}:{self.password}".encode()).decode()
        self._headers = {"Authorization": f"Basic {credentials}"}

    def _add_missing_modules(self):
        """In a copy, since plugins can only be in its home."""
        if (self._home / "modules/analysis-common").exists():  # a full distribution
            return
        if not shutil.which("javac"):
            pytest.skip("javac is not on PATH")
        self._home = shutil.copytree(self._home, self._scratch / "home")
        plugin, classes = self._home / "plugins/missing-modules", self._scratch / "classes"
        source = Path(__file__).with_name("MissingModules.java")
        libraries = f"{self._home}/lib/*"
        subprocess.run(["javac", "-proc:none", "-cp", libraries, "-d", classes, source], check=True)
        archive = shutil.make_archive(plugin / "plugin", "zip", classes)
        os.rename(archive, plugin / "plugin.jar")
        (server,) = self._home.glob("lib/elasticsearch-[0-9]*.jar")
        (plugin / "plugin-descriptor.properties").write_text(
            "name=missing-modules\ndescription=for tests\nversion=1\njava.version=17\n"
            "classname=userevents.MissingModules\n"
            f"elasticsearch.version={server.stem.removeprefix('elasticsearch-')}\n"
        )

    def add_user(self, name, password, role):
        """`role` is a role's body, as in {"indices": [{"names": [...], "privileges": [...]}]}."""
        role_name = name.encode().hex()
        self.call("PUT", f"_security/role/{role_name}", role)
        self.call("PUT", f"_security/user/{name}", {"password": password, "roles": [role_name]})

    def api_key(self, role):
        """In the encoded form, which follows "ApiKey " in a header."""
        body = {"name": "test", "role_descriptors": {"test": role}}
        return self.call("POST", "_security/api_key", body)["encoded"]


def _hashed(password):
    """As `elasticsearch-users` would write it, without the seconds that starting Java takes."""
    salt, rounds = os.urandom(32), 1000
    key = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, rounds, 32)
    return f"{{PBKDF2}}{rounds}${b64encode(salt).decode()}${b64encode(key).decode()}"
