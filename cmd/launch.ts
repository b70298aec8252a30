// The executable itself. Parsing the bundle takes longer than starting Node.js, so plain help is answered without it.
import { help } from "./help.ts";

const [, program = "", ...args] = process.argv;
const isOwnName = /[/\\](kubectl-)?twinlet(\.js)?$/.test(program);

if (isOwnName && ["", "help", "--help", "-h"].includes(args.join(" ")))
  process.stdout.on("error", () => {}).write(help);
else await import("./main.ts");
