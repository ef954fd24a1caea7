"""The Kubernetes files, as the real kubectl builds them."""

import os
import shutil
import subprocess

import pytest
import yaml
from image import KUBERNETES
from support.world import REPOSITORY

pytestmark = pytest.mark.integration


def build(folder):
    path = f"{os.environ.get('KUBERNETES_NODE')}/conda/bin:{os.environ['PATH']}"
    if not (kubectl := shutil.which("kubectl", path=path)):
        pytest.skip("kubectl is neither in KUBERNETES_NODE nor on PATH")
    text = subprocess.check_output([kubectl, "kustomize", KUBERNETES / folder])
    return list(yaml.safe_load_all(text))


def by_name(objects, kind):
    return {each["metadata"]["name"]: each for each in objects if each["kind"] == kind}


def volumes(deployment):
    return {each["name"]: each for each in deployment["spec"]["template"]["spec"]["volumes"]}


@pytest.mark.parametrize("folder", ["base", "two-tenants", "archive"])
def test_what_is_built_fits_the_schema_and_overwrites_no_key(folder):
    kubernetes_validate = pytest.importorskip("kubernetes_validate")
    objects = build(folder)
    for each in objects:
        kubernetes_validate.validate(each, "1.34", strict=True)
    assert {each["kind"] for each in objects} == {
        "ConfigMap",
        "PersistentVolumeClaim",
        "Deployment",
    }


@pytest.mark.parametrize("folder", ["base", "archive"])
def test_a_released_manifest_keeps_its_checkpoint_and_key(folder):
    text = (REPOSITORY / "tests/data/release-1.1/kubernetes.yaml").read_text()
    (_, old_claim, old), objects = yaml.safe_load_all(text), build(folder)
    new = by_name(objects, "Deployment")["userevents"]
    assert by_name(objects, "PersistentVolumeClaim")["userevents-checkpoint"] == old_claim
    assert new["spec"]["selector"] == old["spec"]["selector"]  # a cluster refuses to change it
    assert volumes(new)["checkpoint"] == volumes(old)["checkpoint"]
    assert volumes(new)["key"]["secret"]["secretName"] == "userevents-key"


@pytest.mark.parametrize("tenant", ["acme", "globex"])
def test_two_tenants_share_nothing(tenant):
    objects = build("two-tenants")
    deployment = by_name(objects, "Deployment")[f"userevents-{tenant}"]
    assert tenant in deployment["spec"]["selector"]["matchLabels"].values()
    assert volumes(deployment)["key"]["secret"]["secretName"] == f"userevents-key-{tenant}"
    claim = volumes(deployment)["checkpoint"]["persistentVolumeClaim"]["claimName"]
    assert claim.endswith(tenant) and claim in by_name(objects, "PersistentVolumeClaim")
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    variables = by_name(objects, "ConfigMap")[container["envFrom"][0]["configMapRef"]["name"]]
    assert tenant in variables["data"]["USEREVENTS_TAG"]
