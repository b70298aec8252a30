import type { Mapping } from "../mapping/mapping.ts";

/** What an expression can call besides JavaScript's own functions. Each takes and returns text. */
export function functionsFor(mapping: Mapping): Record<string, (text: string) => string> {
  return {
    // Unlike a browser's, these two read and write UTF-8, as the data of a Secret usually is.
    btoa: (text) => Buffer.from(text).toString("base64"),
    atob: (text) => Buffer.from(atob(text), "latin1").toString(),
    virtualToHostDNS: (text) =>
      text.replace(
        /([a-z\d-]{0,62}[a-z\d])\.([a-z\d-]{1,63})(?=\.svc(?![\w-]))/g,
        (_, name: string, namespace: string) => {
          const copy = mapping.copyOf({ namespace, name });
          // Left as it is, the name would lead to a stranger's Service.
          if (!copy) throw new Error(`the namespace ${namespace} has no twin on the provider`);
          return `${copy.name}.${copy.namespace}`;
        },
      ),
  };
}
