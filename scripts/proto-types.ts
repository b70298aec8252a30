// Writes the TypeScript types of provider.proto into a folder that git ignores.
import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("..", import.meta.url));
const flags = [
  // providers/grpc/protocol/service.ts decodes with the same three options.
  "--defaults",
  "--enums=String",
  "--longs=Number",
  "--inputTemplate=%sInit",
  "--outputTemplate=%s",
  "--includeComments",
  "--importFileExtension=.ts",
  "--grpcLib=@grpc/grpc-js",
  "--outDir=providers/grpc/protocol/generated",
];
execFileSync(
  process.execPath,
  ["node_modules/.bin/proto-loader-gen-types", ...flags, "providers/grpc/protocol/provider.proto"],
  { cwd: root, stdio: "inherit" },
);
