/** A certificate, key or token: given in place, or in a file that may be rotated while we run. */
export type Material = { readonly text: string } | { readonly path: string };

export interface KeyPairSource {
  readonly cert: Material;
  readonly key: Material;
}

export interface ExecConfig {
  readonly apiVersion: string;
  readonly command: string;
  readonly args: readonly string[];
  readonly env: Readonly<Record<string, string>>;
  readonly installHint?: string;
  readonly provideClusterInfo: boolean;
  /** The cluster's `client.authentication.k8s.io/exec` extension, passed on as it is. */
  readonly clusterExtension?: unknown;
}

/** An IAM user's access key, and the EKS cluster that knows the user. */
export interface EksIdentity {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly region: string;
  readonly clusterName: string;
}

/** What a kubeconfig's `oidc` auth-provider needs to refresh its ID token. */
export interface OidcConfig {
  readonly issuerUrl: string;
  readonly issuerCa?: Material;
  readonly clientId: string;
  readonly clientSecret?: string;
  readonly idToken?: string;
  readonly refreshToken: string;
  /** The kubeconfig file, and the user in it, that hold the tokens and receive the new ones. */
  readonly file: string;
  readonly user: string;
}

export interface Impersonation {
  readonly user: string;
  readonly uid?: string;
  readonly groups: readonly string[];
  readonly extra: Readonly<Record<string, readonly string[]>>;
}

/** Where one cluster is and how to prove who we are to it. It holds secrets: never log it. */
export interface ClusterConfig {
  /** Scheme, host and any path prefix, with no trailing slash. */
  readonly server: string;
  readonly namespace?: string;
  readonly proxyUrl?: string;
  /** Where this came from, for messages. */
  readonly origin: string;
  readonly context?: string;
  readonly ca?: Material;
  readonly tlsServerName?: string;
  readonly insecureSkipTlsVerify?: boolean;
  readonly keyPair?: KeyPairSource;
  readonly token?: Material;
  readonly basicAuth?: { readonly username: string; readonly password: string };
  readonly exec?: ExecConfig;
  /** Takes the place of `token`, which then is the ID token as the kubeconfig has it. */
  readonly oidc?: OidcConfig;
  readonly eks?: EksIdentity;
  readonly impersonate?: Impersonation;
}
