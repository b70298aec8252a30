import { eventuallyFinds, Hopeless } from "./eventually.ts";
import { TwinletProcess } from "./twinlet.ts";

/** The dashboard runs on the test's side of any bed, where the browser is. */
const here = { inside: (command) => command };

/** A running `twinlet dashboard`. */
export class Dashboard {
  readonly process = new TwinletProcess();
  /** As printed, with the token. */
  address = "";
  origin = "";
  port = 0;
  token = "";
  #args: string[];

  /** Takes a Cluster, or the path of a kubeconfig. */
  constructor(target: { kubeconfig: string } | string, flags: string[] = []) {
    this.#args = ["dashboard", `--kubeconfig=${typeof target === "string" ? target : target.kubeconfig}`, ...flags];
  }

  /** After a stop it takes the same port again, with a new token. */
  async start() {
    const { lines } = this.process;
    const before = lines.length;
    this.process.spawn(here, [...this.#args, `--port=${this.port}`]);
    this.address = await eventuallyFinds(() => {
      if (!this.process.isRunning) throw new Hopeless(`the dashboard has ended: ${lines.join("\n")}`);
      return /http:\S+\?token=\S+/.exec(lines.slice(before).join("\n"))?.[0];
    });
    const { origin, port, searchParams } = new URL(this.address);
    return Object.assign(this, { origin, port: Number(port), token: searchParams.get("token") });
  }

  stop() {
    return this.process.end("SIGTERM");
  }

  /** The address of a page, with the token. */
  addressOf(path: string) {
    const url = new URL(path, this.origin);
    url.searchParams.set("token", this.token);
    return url.href;
  }

  /** What the page's `call` does. Gives the Response. */
  call(route: string, body) {
    const headers = { authorization: `Bearer ${this.token}` };
    return fetch(`${this.origin}/api/${route}`, { method: "POST", headers, body: JSON.stringify(body) });
  }
}
