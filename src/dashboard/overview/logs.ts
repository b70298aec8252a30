import * as z from "zod";
import { pathOf, pods } from "../../kube/resources.ts";
import { checked, type Route } from "../request.ts";

const tailLines = 1000;
const wanted = z.object({ namespace: z.string(), name: z.string(), container: z.string(), previous: z.boolean() });

/** The end of a container's log, and then all that it writes. */
export const readLog: Route = ({ client, signal }, body) => {
  const { namespace, name, container, previous } = checked(wanted, body);
  const query = { container, previous, follow: !previous, tailLines };
  return client.transport.download(pathOf(pods, { namespace, name, subresource: "log" }, query), signal);
};
