import { flag } from "./parse.ts";
import { file, listOf, orEmpty, text } from "./values.ts";

/** The flags that name the consumer and the provider, for the agent and the commands that act for it. */
export const clusterFlags = {
  "home-kubeconfig": flag(
    orEmpty(text),
    "file",
    "the cluster that gets the node (default $KUBECONFIG, the pod's account, then ~/.kube/config)",
  ),
  "home-context": flag(text, "name", "the context to use in that kubeconfig"),
  "foreign-kubeconfig": flag(file, "file", "the provider, which runs the containers"),
  "foreign-context": flag(text, "name", "the context to use in that kubeconfig"),
  "allow-credential-plugin": flag(
    listOf(text),
    "commands",
    "credential plug-ins that a kubeconfig from a Secret may run",
    "",
  ),
};
