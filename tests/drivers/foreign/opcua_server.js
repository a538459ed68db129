// A node-opcua server with encryption, logins, history and tight limits. Usage: PORT FOLDER
// It prints its number of sessions when ready, and again for each line of input.
const opcua = require("node-opcua");
const path = require("path");

async function main(port, folder) {
  const manager = (name) =>
    new opcua.OPCUACertificateManager({ rootFolder: path.join(folder, name), automaticallyAcceptUnknownCertificate: true });
  const server = new opcua.OPCUAServer({
    port,
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    serverCertificateManager: manager("server"),
    userCertificateManager: manager("users"),
    securityPolicies: [opcua.SecurityPolicy.None, opcua.SecurityPolicy.Basic256Sha256],
    maxConnectionsPerEndpoint: 50,
    serverCapabilities: { maxSessions: 3, operationLimits: { maxNodesPerRead: 10 } },
    userManager: { isValidUser: (name, password) => name === "agent" && password === "right" },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const plant = space.registerNamespace("urn:plant");
  const add = (name, value) => {
    const node = plant.addVariable({ organizedBy: space.rootFolder.objects, nodeId: `s=${name}`, browseName: name, dataType: "Double" });
    node.setValueFromSource({ dataType: "Double", value });
    return node;
  };
  for (let at = 0; at < 25; at++) add(`v${at}`, at + 0.5);
  const counter = add("counter", 0);
  space.installHistoricalDataNode(counter, { maxOnlineValues: 100000 });
  let count = 0;
  setInterval(() => counter.setValueFromSource({ dataType: "Double", value: ++count }), 50);
  await server.start();
  const report = () => console.log(`sessions ${server.currentSessionCount}`);
  process.stdin.on("data", report).on("end", () => process.exit(0));
  report();
}

main(Number(process.argv[2]), process.argv[3]);
