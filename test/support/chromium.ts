import { chromium } from "playwright-core";
import { run } from "../bed/commands.ts";

/** The Chromium on PATH, if possible its lighter shell. It resolves no name but loopback's, and fetches nothing of its own accord. */
export async function launchChromium() {
  return chromium.launch({
    executablePath: (await run(["sh", "-c", "command -v chromium-headless-shell || command -v chromium"])).trim(),
    args: [
      "--disable-gpu",
      "--disable-quic",
      "--no-first-run",
      "--disable-background-networking",
      "--disable-component-update",
      "--disable-sync",
      "--no-proxy-server",
      "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
    ],
  });
}
