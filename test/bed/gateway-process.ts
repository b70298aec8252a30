// Runs inside the bed; gateway.ts hands it listeners, each with the port that it leads to.
import { connect, type Server } from "node:net";

process.on("message", (port: number, listener) => {
  (listener as Server).on("connection", (client) => {
    const upstream = connect({ port, host: "127.0.0.1", noDelay: true });
    client.setNoDelay().pipe(upstream).pipe(client);
    client.on("error", () => upstream.destroy());
    upstream.on("error", () => client.destroy());
  });
  process.send?.("listening");
});
process.send?.("started");
