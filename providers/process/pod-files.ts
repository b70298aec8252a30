import type { Container, Volume } from "../../src/kube/types.ts";
import { messageOf } from "../../src/util/errors.ts";
import type { Order } from "../grpc/sdk/plugin.ts";
import { subfolder, withFolder, pathOf, readEnd, type Folder } from "./confined.ts";
import type { ProviderContext } from "./context.ts";
import { environmentOf, expand, type PodInputs } from "./environment.ts";
import { linkMounts, locate, mountsOf, rootOf } from "./mounts.ts";
import type { Launch } from "./records.ts";
import { ownerOf, userOf } from "./spec.ts";
import { filesOf, renewTokens, sourcesOf, writeVolume } from "./volumes.ts";

const messagePath = (container: Container): string => container.terminationMessagePath || "/dev/termination-log";

/** The part of a pod's folder that its containers use: the volumes, and a root for each. */
export class PodFiles {
  readonly #context: ProviderContext;
  readonly #inputs: PodInputs;
  readonly #folder: Folder;

  constructor(context: ProviderContext, order: Order) {
    this.#context = context;
    this.#inputs = { order, capacity: context.capacity };
    this.#folder = {
      ...subfolder(context.state.folderOf(order.ref), "files"),
      owner: ownerOf(order.pod, context.self),
    };
  }

  /** Writes all volumes, and returns the first failure. A volume that fails keeps its files, but gets fresh tokens. */
  fillVolumes(): string | undefined {
    let fault: string | undefined;
    for (const volume of this.#inputs.order.pod.spec.volumes ?? []) {
      const folder = subfolder(this.#folder, "volumes", volume.name);
      try {
        if (sourcesOf(volume).length === 0) withFolder(folder, "make", () => {});
        else this.#fill(volume, folder);
      } catch (error) {
        fault ??= `cannot set up the volume "${volume.name}": ${messageOf(error)}`;
      }
    }
    return fault;
  }

  #fill(volume: Volume, folder: Folder): void {
    try {
      writeVolume(this.#context.state.trash, folder, filesOf(this.#inputs, volume));
    } catch (error) {
      renewTokens(this.#inputs, volume, folder);
      throw error;
    }
  }

  /** Gives the container a fresh root, as a runtime gives it a fresh file system. */
  prepare(container: Container): { launch: Launch; command: string[] } {
    const { pod, ref } = this.#inputs.order;
    const { state, self, path } = this.#context;
    const root = pathOf(subfolder(this.#folder, ...rootOf(container)));
    const variables = environmentOf(this.#inputs, container, {
      PATH: path,
      HOME: root,
      TMPDIR: `${root}/tmp`,
      HOSTNAME: pod.spec.hostname || ref.name,
      TWINLET_ROOT: root,
    });
    const mounts = mountsOf(pod, container, variables);
    state.trash.discard(subfolder(this.#folder, "roots"), container.name);
    linkMounts(this.#folder, mounts);
    const make = (directory: string): string => {
      const { names, isOwn } = locate(container, mounts, directory);
      if (isOwn) withFolder(subfolder(this.#folder, ...names), "make", () => {});
      return pathOf(subfolder(this.#folder, ...names));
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
      const mounts = mountsOf(this.#inputs.order.pod, container, new Map(launch?.env));
      const { names } = locate(container, mounts, messagePath(container));
      return readEnd(subfolder(this.#folder, ...names.slice(0, -1)), names.at(-1) ?? "", 4096)?.text;
    } catch {
      // The pod has replaced a folder on that path with a link or a file.
      return undefined;
    }
  }
}
