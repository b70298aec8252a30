import dns, { type Answer, type DecodedPacket, type Packet, type Question } from "dns-packet";
import type { Name, Protocol } from "../api/relay.ts";
import type { Found, Zone } from "./zone.ts";

const codes = { ok: 0, formatError: 1, serverFailure: 2, noSuchName: 3, notImplemented: 4, refused: 5 };
const opcodeBits = 0xf << 11;
const headerBytes = 12;
const replyBytes = { plain: 512, extended: 4096, stream: 65_535 };
/** No real query is longer, and decoding a crafted one costs more than its length. */
export const mostQueryBytes = 1232;

export interface Asker {
  readonly protocol: Protocol;
  /** Undefined for a caller that is to be refused. */
  readonly zone: Zone | undefined;
  readonly ownNames?: readonly Name[] | undefined;
  /** Asks the next server. Undefined if that does not answer. */
  readonly forward: (query: Buffer, protocol: Protocol) => Promise<Buffer | undefined>;
}

/** The reply to one DNS message. Undefined for a message that deserves none. It never throws. */
export async function resolve(message: Buffer, asker: Asker): Promise<Buffer | undefined> {
  if (message.length < headerBytes || message.readUInt8(2) & 0x80) return undefined;
  const bare = (code: number): Buffer => dns.encode({ type: "response", id: message.readUInt16BE(0), flags: code });
  try {
    if (message.readUInt16BE(2) & opcodeBits) return bare(codes.notImplemented);
    if (message.length > mostQueryBytes || message.readUInt16BE(4) !== 1) return bare(codes.formatError);
    return await answer(message, dns.decode(message), asker);
  } catch {
    return bare(codes.formatError);
  }
}

/** The name in a query's question, in lower case. Undefined if it has none. */
export function askedName(message: Buffer): string | undefined {
  try {
    return message.length > mostQueryBytes ? undefined : dns.decode(message).questions?.[0]?.name.toLowerCase();
  } catch {
    return undefined;
  }
}

async function answer(message: Buffer, query: DecodedPacket, asker: Asker): Promise<Buffer> {
  const { protocol, zone, ownNames, forward } = asker;
  const [question] = query.questions ?? [];
  if (!question) throw new Error("the query has no question");
  // A reply repeats the question, and dns-packet garbles one with a dot in a label or with bytes that are not UTF-8.
  const repeated = dns.encode({ questions: [question] }).subarray(headerBytes);
  if (!repeated.equals(message.subarray(headerBytes, headerBytes + repeated.length)))
    throw new Error("the question cannot be repeated");
  const reply = (code: number, sections: Partial<Packet> = {}): Buffer => encodeWithin(query, code, sections, protocol);
  if (!zone) return reply(codes.refused);

  const found = zone.find(question.name, question.type, ownNames);
  if (!found) return (await forward(message, protocol)) ?? reply(codes.serverFailure);
  const answers = [...found.answers, ...(await answersBeyond(found, question, asker))];
  return reply((found.exists ? codes.ok : codes.noSuchName) | dns.AUTHORITATIVE_ANSWER, {
    answers,
    additionals: found.additionals,
    authorities: answers.length === 0 ? [zone.authority] : [],
  });
}

/** Follows an ExternalName Service's CNAME, since a pod's resolver does not. */
async function answersBeyond({ continuesAt: name }: Found, { type }: Question, { forward }: Asker): Promise<Answer[]> {
  if (name === undefined) return [];
  const query = dns.encode({
    type: "query",
    id: Math.floor(Math.random() * 65_536),
    flags: dns.RECURSION_DESIRED,
    questions: [{ name, type }],
  });
  const first = await forward(query, "UDP");
  const isTruncated = first && first.readUInt16BE(2) & dns.TRUNCATED_RESPONSE;
  const reply = isTruncated ? await forward(query, "TCP") : first;
  try {
    return (reply && dns.decode(reply).answers) ?? [];
  } catch {
    return [];
  }
}

/** Drops the additional records and then answers until the reply fits, and says so if answers are missing. */
function encodeWithin(query: DecodedPacket, flags: number, sections: Partial<Packet>, protocol: Protocol): Buffer {
  const options = query.additionals?.find((record) => record.type === "OPT");
  const offered = options?.type === "OPT" ? options.udpPayloadSize : 0;
  const limit =
    protocol === "TCP" ? replyBytes.stream : Math.min(Math.max(offered, replyBytes.plain), replyBytes.extended);
  const ownOptions = options ? [{ type: "OPT", name: ".", udpPayloadSize: replyBytes.extended } as Answer] : [];
  const packet = (more: Partial<Packet>, truncated = 0): Packet => ({
    ...sections,
    type: "response",
    id: query.id,
    flags: flags | truncated | dns.RECURSION_AVAILABLE | ((query.flags ?? 0) & dns.RECURSION_DESIRED),
    questions: query.questions,
    ...more,
    additionals: [...(more.additionals ?? []), ...ownOptions],
  });
  let fitted = packet({ additionals: sections.additionals });
  if (dns.encodingLength(fitted) > limit) fitted = packet({});
  for (let answers = sections.answers ?? []; dns.encodingLength(fitted) > limit && answers.length > 0;) {
    answers = answers.slice(0, Math.floor(answers.length * 0.8));
    fitted = packet({ answers }, dns.TRUNCATED_RESPONSE);
  }
  return dns.encode(fitted);
}
