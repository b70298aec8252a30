import { run } from "../bed/commands.ts";

export class Kubectl {
  readonly kubeconfig: string;
  readonly #program: string;

  constructor(program: string, kubeconfig: string) {
    this.#program = program;
    this.kubeconfig = kubeconfig;
  }

  /** What the user would type. */
  get commandLine(): string {
    return [this.#program, "--kubeconfig", this.kubeconfig].map(quote).join(" ");
  }

  run(args: readonly string[], input?: string): Promise<string> {
    return run([this.#program, "--kubeconfig", this.kubeconfig, ...args], { input });
  }

  /** Undefined if there is no such object. */
  async get<T>(args: readonly string[]): Promise<T | undefined> {
    const output = await this.run(["get", ...args, "--ignore-not-found", "--output=json"]);
    return output ? (JSON.parse(output) as T) : undefined;
  }
}

function quote(word: string): string {
  return /^[\w./:=@-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
