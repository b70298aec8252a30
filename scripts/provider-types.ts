import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/** The packages whose declarations are copied into provider.d.ts. */
export const inlinedTypePackages = ["@kubernetes/client-node"];

const header = "// @ts-nocheck Without @types/node, the streams are untyped.\n";

/** The declarations of `twinlet/provider`, in one file that needs no other package. */
export async function providerTypes(root: string): Promise<string> {
  const { Extractor, ExtractorConfig, ExtractorLogLevel } = await import("@microsoft/api-extractor");
  // Inside the checkout, where the declarations find the packages that they import.
  mkdirSync(join(root, "dist"), { recursive: true });
  const work = mkdtempSync(join(root, "dist", ".types-"));
  try {
    const project = {
      extends: join(root, "tsconfig.json"),
      compilerOptions: { noEmit: false, declaration: true, emitDeclarationOnly: true, rootDir: root, outDir: work },
      include: [join(root, "providers/grpc/sdk/index.ts")],
    };
    writeFileSync(join(work, "tsconfig.json"), JSON.stringify(project));
    execFileSync(join(root, "node_modules/.bin/tsc"), ["--project", work], { stdio: ["ignore", 2, 2] });

    const [entry, bundled] = [join(work, "providers/grpc/sdk/index.d.ts"), join(work, "provider.d.ts")];
    const compilerOptions = { module: "nodenext", types: ["node"], strict: true, skipLibCheck: true };
    const config = ExtractorConfig.prepare({
      configObjectFullPath: undefined,
      packageJsonFullPath: join(root, "package.json"),
      configObject: {
        projectFolder: root,
        mainEntryPointFilePath: entry,
        bundledPackages: inlinedTypePackages,
        compiler: { overrideTsconfig: { compilerOptions, files: [entry] } },
        dtsRollup: { enabled: true, untrimmedFilePath: bundled },
        newlineKind: "lf",
        messages: { compilerMessageReporting: { default: { logLevel: ExtractorLogLevel.Error } } },
      },
    });
    if (!Extractor.invoke(config).succeeded) throw new Error("the declarations of twinlet/provider have errors");
    return header + readFileSync(bundled, "utf8");
  } finally {
    rmSync(work, { recursive: true, force: true });
  }
}
