// Loaded on use. A bundler keeps a CommonJS library's names only when it is imported statically, as here.
import "reflect-metadata";

export { Pkcs10CertificateRequest, SubjectAlternativeNameExtension } from "@peculiar/x509";
