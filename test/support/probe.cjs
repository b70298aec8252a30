// A pod's program for tests of the network. It serves on four ports, and makes the calls that port 9000 is asked for.
const { execFile } = require("node:child_process");
const { randomBytes } = require("node:crypto");
const dgram = require("node:dgram");
const dns = require("node:dns/promises");
const events = require("node:events");
const { readFileSync, readSync } = require("node:fs");
const http = require("node:http");
const https = require("node:https");
const net = require("node:net");

const once = (...args) => events.once(...args);
const { NAME: name } = process.env;
const held = new Map();
let isReady = true;

// 8080 answers with the pod's name, and 8082 adds that to a datagram.
http
  .createServer((request, reply) => reply.writeHead(isReady || request.url === "/" ? 200 : 503).end(name))
  .listen(8080);
const udp = dgram.createSocket("udp4", (data, from) => udp.send(`${name}:${data.toString()}`, from.port, from.address));
udp.bind(8082);
// 8081 echoes. It resets at "reset", and after the caller's half-close it says "end" and closes.
const echo = (socket) => {
  socket.on("error", () => {}).pipe(socket, { end: false });
  socket.on("data", (data) => data.toString("latin1", 0, 6) === "reset" && socket.resetAndDestroy());
  socket.on("end", () => socket.end("end"));
};
net.createServer({ allowHalfOpen: true }, echo).listen({ port: 8081, backlog: 4096 });

async function connect(host, port) {
  const socket = net.connect({ host, port, allowHalfOpen: true }).on("error", () => {});
  await once(socket, "connect");
  return socket;
}

/** The reply's body, "refused" for a quick failure, or "silent" if nothing comes in time. */
function get(url, withinMs = 15_000, options = {}) {
  return new Promise((resolve) => {
    const signal = AbortSignal.timeout(withinMs);
    const fail = ({ code }) => resolve(signal.aborted ? "silent" : /RESET|REFUSED|EPIPE/.test(code) ? "refused" : code);
    (url.startsWith("https") ? https : http)
      .get(url, { agent: false, signal, ...options }, (reply) => {
        reply.toArray().then((parts) => resolve(parts.join("")), fail);
      })
      .on("error", fail);
  });
}

async function exchange(host, port, bytes) {
  const [socket, sent] = [await connect(host, port), randomBytes(bytes)];
  const [got, whole] = [Buffer.concat(await socket.end(sent).toArray()), Buffer.concat([sent, Buffer.from("end")])];
  if (got.equals(whole)) return "whole";
  // A server that has seen an early end says its last word too.
  const echoed = got.subarray(0, Math.max(0, got.length - "end".length));
  return echoed.equals(sent.subarray(0, echoed.length)) ? "short" : "changed";
}

const commands = {
  get,
  setReady: (value) => (isReady = value),
  /** How often each answer came. */
  async tally(url, times) {
    const counts = {};
    for (let left = times; left > 0; left--) {
      const answer = await get(url);
      counts[answer] = (counts[answer] ?? 0) + 1;
    }
    return counts;
  },
  /** Like `echo`, and says how it failed: "cut", "silent", "short" or "changed". */
  transfer(host, port, bytes) {
    const timeUp = new Promise((resolve) => setTimeout(resolve, 10_000, "silent").unref());
    return Promise.race([exchange(host, port, bytes).catch(() => "cut"), timeUp]);
  },
  async udp(host, port, text) {
    const socket = dgram.createSocket("udp4");
    socket.send(text, port, host);
    const reply = once(socket, "message", { signal: AbortSignal.timeout(2000) });
    return reply.then(([data]) => `${data}`).finally(() => socket.close());
  },
  /** Sends random bytes and half-closes. Says whether they came back whole, with the server's last word after them. */
  echo: async (host, port, bytes) => (await exchange(host, port, bytes)) === "whole",
  async reset(host, port) {
    const socket = await connect(host, port);
    socket.write("reset");
    try {
      await once(socket.resume(), "end");
      // Node.js reports a clean end if a reset arrives with the last bytes. One more read then throws the reset.
      readSync(socket._handle.fd, Buffer.alloc(1));
      return "ended";
    } catch ({ code }) {
      return code;
    } finally {
      socket.destroy();
    }
  },
  /** Opens a connection that `say` can use later. With `bytes`, it sends them and reads nothing. */
  async hold(id, host, port, bytes = 0) {
    const socket = await connect(host, port);
    held.set(id, socket);
    socket.write(Buffer.alloc(bytes));
  },
  async say(id, text) {
    const socket = held.get(id);
    if (!socket.writable || socket.readableEnded) return "closed";
    socket.write(text);
    return `${(await once(socket, "data"))[0]}`;
  },
  drain: async (id) => Buffer.concat(await held.get(id).end().toArray()).length,
  lookup: async (host) => (await dns.lookup(host, { all: true })).map(({ address }) => address).sort(),
  resolve: (host, type, server) => {
    const resolver = new dns.Resolver({ tries: 1, timeout: 10_000 });
    if (server) resolver.setServers([server]);
    return resolver.resolve(host, type);
  },
  /** Asks the API server who the pod is, as a client in a pod does. */
  async whoAmI(host = process.env.KUBERNETES_SERVICE_HOST, port = process.env.KUBERNETES_SERVICE_PORT) {
    const read = (file) => readFileSync(`/var/run/secrets/kubernetes.io/serviceaccount/${file}`, "utf8");
    const headers = { authorization: `Bearer ${read("token")}`, "content-type": "application/json" };
    const path = "/apis/authentication.k8s.io/v1/selfsubjectreviews";
    const request = https.request({ host, port, path, method: "POST", headers, ca: read("ca.crt"), agent: false });
    const [reply] = await once(request.end("{}"), "response");
    return JSON.parse((await reply.toArray()).join("")).status.userInfo.username;
  },
  sh: (script) => new Promise((resolve) => execFile("sh", ["-c", script], (_error, output) => resolve(output.trim()))),
};

async function perform(url) {
  const [command, ...args] = JSON.parse(decodeURIComponent(url.slice(1)));
  return commands[command](...args);
}

http
  .createServer(({ url }, reply) => {
    const answer = (result) => reply.end(JSON.stringify({ result }));
    perform(url).then(answer, (error) => answer(error.code ?? error.message));
  })
  .listen(9000);
process.on("SIGTERM", () => process.exit());
