/** What a request needs on the Node: its verb, on any one of these subresources. */
export interface NodePermission {
  readonly verb: string;
  readonly subresources: readonly string[];
}

const verbs = new Map([
  ["GET", "get"],
  ["HEAD", "get"],
  ["POST", "create"],
  ["PUT", "update"],
  ["PATCH", "patch"],
  ["DELETE", "delete"],
]);

const subresources = new Map([
  ["pods", ["pods", "proxy"]],
  ["runningpods", ["pods", "proxy"]],
  ["healthz", ["healthz", "proxy"]],
  ["configz", ["configz", "proxy"]],
  ["stats", ["stats"]],
  ["metrics", ["metrics"]],
  ["logs", ["log"]],
]);

/** A kubelet's mapping, with one difference: a WebSocket is a GET, yet permission to read must not run commands. */
export function permissionFor(method: string, [first = ""]: readonly string[]): NodePermission {
  const verb = ["exec", "attach", "portForward"].includes(first) ? "create" : (verbs.get(method) ?? "");
  return { verb, subresources: subresources.get(first) ?? ["proxy"] };
}
