import { InputError } from "../../util/errors.ts";
import type { ExecConfig } from "./cluster-config.ts";

// Loaders, shells and language runtimes, which all take code from the environment.
const RUNTIME_VARIABLE =
  /^(LD_|DYLD_|GLIBC_|GCONV_|MALLOC_|BASH|ZDOT|XDG_|NODE_|NPM_|PYTHON|PERL|RUBY|GEM_|LUA_|PHP|_?JAVA|JDK_|DOTNET_|CORECLR_|GIT_|SSH_|SSL_|OPENSSL_|(ENV|IFS|PS4|GODEBUG|USERPROFILE|APPDATA|COMSPEC|PATHEXT|HOSTALIASES)$)/i;
// Tools name their own search paths, configuration files and helper programs in much the same way.
const LOCATION_VARIABLE =
  /(PATH|HOME|DIRS?|(?<!PRO)FILES?|CONF(IG)?|BUNDLE|_CREDENTIALS|OPT(ION)?S|ARGS|SHELL|PYTHON|PAGER|EDITOR|BROWSER|COMMAND|CMD|EXECUTABLES?|PLUGINS?|PROXY)$/i;
const LOCAL_PATH = /^(\/|~|\.\.?\/|[a-z]:\\|file:)/i;

/** Throws unless an untrusted kubeconfig's plug-in is one that the operator allowed, and will run as installed. */
export function checkUntrustedExec(exec: ExecConfig, origin: string, allowedCommands: readonly string[]): void {
  if (!allowedCommands.includes(exec.command)) {
    const command = JSON.stringify(exec.command);
    throw new InputError(
      `${origin}: the credential plug-in ${command} is not allowed; if you trust it, pass --allow-credential-plugin ${command}`,
    );
  }
  for (const [name, value] of Object.entries(exec.env)) {
    if (!/^\w+$/.test(name)) {
      throw new InputError(`${origin}: a name in exec.env is not valid; use letters, digits and underscores`);
    }
    if (RUNTIME_VARIABLE.test(name) || LOCATION_VARIABLE.test(name) || holdsLocalPath(name, value)) {
      throw new InputError(
        `${origin}: exec.env sets ${name}, which could change what the plug-in runs or loads; remove it, and set it in this process's environment if it is needed`,
      );
    }
  }
}

function holdsLocalPath(name: string, value: string): boolean {
  // A secret in base64 may start with a slash too.
  return LOCAL_PATH.test(value) && !/(SECRET|KEY|TOKEN|PASSWORD)$/i.test(name);
}
