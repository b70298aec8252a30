// Stands in for a Service inside the bed: deals the connections to one port out among the others that answer.
import { connect, createServer, type Socket } from "node:net";

const [port, ...backends] = process.argv.slice(2).map(Number);
let turn = 0;

function forward(client: Socket, [backend, ...others]: number[]): void {
  if (backend === undefined) return void client.destroy();
  const upstream = connect({ port: backend, host: "127.0.0.1", noDelay: true });
  const tryNext = (): void => forward(client, others);
  upstream.once("error", tryNext).once("connect", () => {
    upstream.off("error", tryNext).on("error", () => client.destroy());
    client.on("close", () => upstream.destroy());
    client.pipe(upstream).pipe(client);
  });
}

createServer({ noDelay: true }, (client) => {
  client.on("error", () => {});
  const first = turn++ % backends.length;
  forward(client, [...backends.slice(first), ...backends.slice(0, first)]);
}).listen(port, "127.0.0.1", () => console.log("listening"));
