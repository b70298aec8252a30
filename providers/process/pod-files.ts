import type { Container, Volume } from "../../src/kube/types.ts";
import { messageOf } from "../../src/util/errors.ts";
import type { Order } from "../grpc/sdk/plugin.ts";
import { below, inside, pathOf, readEnd, type Place } from "./confined.ts";
import type { Context } from "./context.ts";
import { environmentOf, expand, type Facts } from "./environment.ts";
import { linkMounts, locate, mountsOf, rootOf } from "./mounts.ts";
import type { Launch } from "./records.ts";
import { ownerOf, userOf } from "./spec.ts";
import { filesOf, renewTokens, sourcesOf, writeVolume } from "./volumes.ts";

const messagePath = (container: Container): string => container.terminationMessagePath || "/dev/termination-log";

/** The part of a pod's folder that its containers use: the volumes, and a root for each. */
export class PodFiles {
  readonly #context: Context;
  readonly #facts: Facts;
  readonly #place: Place;

  constructor(context: Context, order: Order) {
    this.#context = context;
    this.#facts = { order, capacity: context.capacity };
    this.#place = { ...below(context.state.folderOf(order.ref), "files"), owner: ownerOf(order.pod, context.self) };
  }

  /** Returns what keeps a volume from being filled. Such a volume keeps the files that it has, apart from its tokens. */
  fillVolumes(): string | undefined {
    let fault: string | undefined;
    for (const volume of this.#facts.order.pod.spec.volumes ?? []) {
      const place = below(this.#place, "volumes", volume.name);
      try {
        if (sourcesOf(volume).length === 0) inside(place, "make", () => {});
        else this.#fill(volume, place);
      } catch (error) {
        fault ??= `cannot set up the volume "${volume.name}": ${messageOf(error)}`;
      }
    }
    return fault;
  }

  #fill(volume: Volume, place: Place): void {
    try {
      writeVolume(this.#context.state, place, filesOf(this.#facts, volume));
    } catch (error) {
      renewTokens(this.#facts, volume, place);
      throw error;
    }
  }

  /** Gives the container a fresh root, as a runtime gives it a fresh file system. */
  prepare(container: Container): { launch: Launch; command: string[] } {
    const { pod, ref } = this.#facts.order;
    const { state, self, path } = this.#context;
    const root = pathOf(below(this.#place, ...rootOf(container)));
    const variables = environmentOf(this.#facts, container, {
      PATH: path,
      HOME: root,
      TMPDIR: `${root}/tmp`,
      HOSTNAME: pod.spec.hostname || ref.name,
      TWINLET_ROOT: root,
    });
    const mounts = mountsOf(pod, container, variables);
    state.discard(below(this.#place, "roots"), container.name);
    linkMounts(this.#place, mounts);
    const make = (folder: string): string => {
      const { names, isOwn } = locate(container, mounts, folder);
      if (isOwn) inside(below(this.#place, ...names), "make", () => {});
      return pathOf(below(this.#place, ...names));
    };
    make("/tmp");
    make(messagePath(container).replace(/[^/]*$/, ""));
    const user = userOf(pod, container, self);
    return {
      command: [...(container.command ?? []), ...(container.args ?? [])].map((word) => expand(word, variables)),
      launch: {
        env: [...variables],
        cwd: make(container.workingDir ?? "/"),
        ...((user.uid !== self.uid || user.gid !== self.gid) && { user }),
      },
    };
  }

  terminationMessage(container: Container, launch: Launch | undefined): string | undefined {
    try {
      const mounts = mountsOf(this.#facts.order.pod, container, new Map(launch?.env));
      const { names } = locate(container, mounts, messagePath(container));
      return readEnd(below(this.#place, ...names.slice(0, -1)), names.at(-1) ?? "", 4096)?.text;
    } catch {
      // The pod has put something else on the way.
      return undefined;
    }
  }
}
