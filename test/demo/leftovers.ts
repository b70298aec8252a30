import { messageOf } from "../bed/report.ts";

/** What the demo has made, to be removed newest first. */
export class Leftovers {
  readonly #items: { readonly what: string; readonly remove: () => Promise<unknown> }[] = [];

  /** Call it before making the thing, so that an interruption in between loses nothing. */
  add(what: string, remove: () => Promise<unknown>): void {
    this.#items.unshift({ what, remove });
  }

  /** Goes on past a failure, and says whether all went. */
  async removeAll(): Promise<boolean> {
    let isClean = true;
    for (const { what, remove } of this.#items.splice(0)) {
      try {
        await remove();
        console.log(`Removed ${what}.`);
      } catch (error) {
        isClean = false;
        console.error(`Could not remove ${what}: ${messageOf(error)}`);
      }
    }
    return isClean;
  }
}
