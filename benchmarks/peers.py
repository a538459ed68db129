"""The ThingsBoard gateway and collectd, set up for the same load. Each is set as fast as we know how."""

import json
import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

from benchmarks.load import FIRST_PORT

HOME = Path("build/peers").absolute()


@contextmanager
def _running(command, folder, **environment):
    with (folder / "peer.log").open("w") as log:
        process = subprocess.Popen(command, cwd=folder, env=os.environ | environment, stdout=log, stderr=log)
        try:
            yield process.pid
        finally:
            process.kill()
            process.wait()


@contextmanager
def thingsboard(folder, broker, devices, tags):
    """Gives its process and a count of the readings received. It sends nothing until it is told its limits."""
    received = [0]

    def take(client, _data, message):
        if "/rpc/request/" in message.topic and b"getSessionLimits" in message.payload:
            limits = {"rateLimits": {}, "gatewayRateLimits": {}, "maxPayloadSize": 256_000, "maxInflightMessages": 100}
            client.publish(message.topic.replace("request", "response"), json.dumps(limits), 1)
        elif message.topic == "v1/gateway/telemetry":
            received[0] += message.payload.count(b'"pt')

    broker.subscribe("v1/#", on_message=take)
    (shipped,) = HOME.glob("thingsboard/lib/*/site-packages/thingsboard_gateway/config")
    config = Path(shutil.copytree(shipped, folder / "config"))
    gateway, logs = (json.loads((config / name).read_text()) for name in ("tb_gateway.json", "logs.json"))
    gateway["thingsboard"] |= {"host": "127.0.0.1", "port": broker.port, "remoteConfiguration": False}
    gateway["thingsboard"] |= {"maxPayloadSizeBytes": 200_000, "statistics": {"enable": False}}
    gateway["storage"] = {"type": "sqlite", "data_file_path": "./data/data.db"}
    gateway["connectors"] = [{"name": "modbus", "type": "modbus", "configuration": "modbus.json"}]
    for logger in (*logs["loggers"].values(), logs["root"]):
        logger["level"] = "ERROR"
    form = {"type": "32float", "objectsCount": 2, "functionCode": 3, "maxRegistersPerRequest": 124}
    ranges = [
        form | {"tag": f"pt{start}_${{address}}", "address": f"{start}-{min(start + 124, 2 * tags) - 1}"}
        for start in range(0, 2 * tags, 124)
    ]
    usual = {"host": "127.0.0.1", "type": "tcp", "method": "socket", "unitId": 1, "pollPeriod": 1000, "timeout": 35}
    usual |= {"byteOrder": "BIG", "wordOrder": "BIG", "attributes": [], "timeseries": ranges}
    slaves = [usual | {"port": FIRST_PORT + number, "deviceName": f"d{number}"} for number in range(devices)]
    modbus = {"logLevel": "ERROR", "master": {"slaves": slaves}}
    for name, content in (("tb_gateway.json", gateway), ("logs.json", logs), ("modbus.json", modbus)):
        (config / name).write_text(json.dumps(content))
    with _running([HOME / "thingsboard/bin/thingsboard-gateway"], folder, TB_GW_CONFIG_DIR=str(config)) as pid:
        yield pid, lambda: received[0]


@contextmanager
def collectd(folder, broker, devices, tags):
    received, root = [0], HOME / "collectd"
    broker.subscribe("collectd/#", on_message=lambda *_: received.__setitem__(0, received[0] + 1))
    lines = [
        f'BaseDir "{folder}"',
        f'PluginDir "{root}/usr/lib/collectd"',
        f'TypesDB "{root}/usr/share/collectd/types.db"',
    ]
    lines += ['Hostname "s1"', "Interval 1", "LoadPlugin modbus", "LoadPlugin mqtt", "<Plugin modbus>"]
    for tag in range(tags):
        lines += [f'<Data "t{tag}">', f"RegisterBase {2 * tag}", "RegisterType Float", 'Type "gauge"']
        lines += [f'Instance "t{tag}"', "</Data>"]
    for number in range(devices):
        lines += [f'<Host "d{number}">', 'Address "127.0.0.1"', f'Port "{FIRST_PORT + number}"', "<Slave 1>"]
        lines += [*(f'Collect "t{tag}"' for tag in range(tags)), "</Slave>", "</Host>"]
    lines += ["</Plugin>", "<Plugin mqtt>", '<Publish "p">', 'Host "127.0.0.1"', f"Port {broker.port}", "QoS 0"]
    (folder / "collectd.conf").write_text("\n".join([*lines, "</Publish>", "</Plugin>", ""]))
    libraries = ":".join(map(str, root.glob("usr/lib/*-linux-*")))
    command = [root / "usr/sbin/collectd", "-f", "-C", folder / "collectd.conf"]
    with _running(command, folder, LD_LIBRARY_PATH=libraries) as pid:
        yield pid, lambda: received[0]
