import { once } from "node:events";
import { createServer, type AddressInfo } from "node:net";
import type { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { onAbort } from "../../src/util/signals.ts";
import { until } from "./agent.ts";
import { idle, assertEqual, type Check, type CheckContext } from "./check-context.ts";

/** Returns a function that waits until the stream has carried the given text. */
function outputWaiter(t: CheckContext, stream: Readable): (words: string) => Promise<unknown> {
  let output = "";
  let end: string | undefined;
  stream.on("data", (data: Buffer) => (output += data.toString()));
  stream.on("error", (error) => (end = error.message)).on("end", () => (end = "the stream ended"));
  onAbort(t.signal, () => stream.destroy());
  return (words) =>
    until(JSON.stringify(words), t.signal, () => {
      if (end !== undefined && !output.includes(words)) throw new Error(`before ${JSON.stringify(words)} came, ${end}`);
      return output.includes(words);
    });
}

/** Pods may share this machine's ports. */
async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

/** Machines have Perl, and small images BusyBox's nc. */
function echoServer(port: number): string {
  const perl = `alarm 1800; $s = IO::Socket::INET->new(LocalAddr => "127.0.0.1:${port}", Listen => 5, ReuseAddr => 1) or die;
    while ($c = $s->accept) { print $c $_ while <$c>; close $c }`;
  return `command -v perl && exec perl -MIO::Socket::INET -e '${perl}'; exec nc -ll -p ${port} -e cat`;
}

export const accessChecks: Check[] = [
  {
    name: "logs give both outputs, the last lines and times",
    needs: "LOGS",
    async run(t) {
      // The two outputs are read apart, so only the pause keeps their order.
      const pod = await t.start("echo one >&2; sleep 5; echo two; echo three");
      await t.finished(pod);
      assertEqual("the log", await t.logs(pod), "one\ntwo\nthree\n");
      assertEqual("its last line", await t.logs(pod, { tailLines: 1 }), "three\n");
      const timed = await t.logs(pod, { tailLines: 1, timestamps: true });
      assertEqual(
        "a line with its time",
        timed.replace(/^\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-][\d:]+) /, "TIME "),
        "TIME three\n",
      );
    },
  },
  {
    name: "logs are followed until the container ends",
    needs: "LOGS",
    async run(t) {
      // A kubelet stops following when the container exits, even if it has not yet read the last line.
      const pod = await t.running(`trap "echo last; sleep 3; exit 0" TERM; echo first; sleep 1800 & wait`);
      const logs = await t.openLogs(pod, { follow: true });
      const waitFor = outputWaiter(t, logs);
      await waitFor("first\n");
      await t.stop(pod, 30);
      await waitFor("last\n");
      await until("the end of the log", t.signal, () => logs.readableEnded);
    },
  },
  {
    name: "exec carries input, both outputs and the exit code",
    needs: "EXEC",
    async run(t) {
      const pod = await t.running(idle, { container: { env: [{ name: "WORD", value: "inside" }] } });
      const session = await t.command(pod, { command: ["sh", "-c", 'cat; echo "$WORD" >&2; exit 5'], stdin: true });
      // More than any buffer on the way holds.
      const input = "0123456789abcde\n".repeat(1 << 16);
      session.stdin.end(input);
      const [stdout, stderr, code] = await Promise.all([text(session.stdout), text(session.stderr), session.exit]);
      assertEqual("the length of standard output", stdout.length, input.length);
      assertEqual("standard output", stdout, input);
      assertEqual("standard error and the exit code", [stderr, code], ["inside\n", 5]);
    },
  },
  {
    name: "attach gives a container's output",
    needs: "ATTACH",
    async run(t) {
      const pod = await t.running('trap "exit 0" TERM; for _ in `seq 1800`; do echo tick; sleep 1; done');
      await outputWaiter(t, (await t.command(pod, { kind: "attach" })).stdout)("tick\n");
    },
  },
  {
    name: "port-forward carries a connection both ways",
    needs: "PORT_FORWARD",
    async run(t) {
      const port = await freePort();
      const pod = await t.running(echoServer(port), {
        container: { ports: [{ containerPort: port, protocol: "TCP" }] },
      });
      let failure = "";
      const echoes = async (): Promise<boolean> => {
        const connection = await t.agent.channels.forward(pod, port, t.signal);
        const waitFor = outputWaiter(t, connection);
        for (const line of ["there\n", "and back\n"]) {
          connection.write(line);
          await waitFor(line);
        }
        connection.destroy();
        return true;
      };
      // The server in the pod may not be listening yet.
      await until(
        () => `an echo: ${failure}`,
        t.signal,
        () => {
          assertEqual(
            "the phase of the pod, which needs perl or BusyBox's nc,",
            t.agent.twin(pod)?.status.phase,
            "Running",
          );
          return echoes().catch((error: Error) => void (failure = error.message));
        },
      );
    },
  },
  {
    name: "usage names a running container, and its memory",
    needs: "USAGE",
    async run(t) {
      const pod = await t.running(idle);
      await until("the container's usage", t.signal, async () => {
        const { pods, failure } = await t.agent.access.usage([pod]);
        if (failure) throw new Error(failure);
        return pods[0]?.containers.some(({ name, workingSetBytes }) => name === "main" && workingSetBytes > 0);
      });
    },
  },
];
