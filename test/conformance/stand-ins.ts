import type { Bed } from "../bed/bed.ts";
import { run } from "../bed/commands.ts";
import { loadImage, relayImageNames, type ImageKind } from "../bed/images.ts";

/** The bed can pull nothing, so each of these takes the place of the upstream images that it names. */
const standIns: Partial<Record<ImageKind, RegExp>> = {
  agnhost: /e2e-test-images\/agnhost:/,
  shell: /\/busybox:/,
  dns: /\/(glibc-dns-testing|jessie-dnsutils):/,
  pause: /\/(pause|nginx):/,
  nonroot: /\/nonroot:/,
  nonewprivs: /\/nonewprivs:/,
};

export async function loadStandIns(bed: Bed, { hasRelay = false }) {
  const wanted = (await run([bed.binary("e2e.test"), "--list-images"])).split("\n");
  for (const [kind, pattern] of Object.entries(standIns)) {
    const names = wanted.filter((name) => pattern.test(name));
    await loadImage(bed, names, kind as ImageKind);
  }
  if (hasRelay) await loadImage(bed, relayImageNames, "node");
}
