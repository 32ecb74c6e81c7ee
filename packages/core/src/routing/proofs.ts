// What shows that a forwarded message is its origin's: a signature, or for a reply a tag under a key that both ends have.
import { type Id, idToBytes } from '../addressing/id.ts'
import type { LocalNode } from '../local/local-node.ts'
import { NO_BYTES } from '../util/bytes.ts'
import { hmac, isSameTag } from '../util/hmac.ts'
import type { Keyring } from '../wire/frames.ts'
import { type Envelope, type Proof, TAG_BYTES } from '../wire/messages.ts'
import { ReplyKeys } from './reply-keys.ts'

export class Proofs {
  readonly #local: LocalNode
  readonly keys: ReplyKeys

  constructor(local: LocalNode) {
    this.#local = local
    this.keys = new ReplyKeys(local)
  }

  async sign(bytes: Uint8Array): Promise<{ publicKey: Uint8Array; signature: Uint8Array }> {
    const { signer } = this.#local
    return { publicKey: signer.publicKey, signature: await signer.sign(bytes) }
  }

  /** Whether the message's proof is `from`'s signature over these bytes. */
  async isSigned({ proof }: Envelope, from: Id, bytes: Uint8Array): Promise<boolean> {
    const { domain, crypto } = this.#local
    return this.#counted(
      proof !== undefined &&
        'signature' in proof &&
        domain.nodeId(proof.publicKey) === from &&
        (await crypto.verify(proof.publicKey, bytes, proof.signature)),
    )
  }

  ofRequest(request: Envelope, target: Id): Promise<Proof> {
    return this.sign(this.#statement(request, target, NO_BYTES))
  }

  provesRequest(request: Envelope, from: Id, target: Id): Promise<boolean> {
    return this.isSigned(request, from, this.#statement(request, target, NO_BYTES))
  }

  /** It covers the request too, so a forwarder cannot get a true answer to another question. */
  async ofReply(reply: Envelope, asker: Id, requestHash: Uint8Array, keyring?: Keyring): Promise<Proof> {
    const statement = this.#statement(reply, asker, requestHash)
    if (!keyring) return this.sign(statement)
    const key = await this.keys.sharedWithAsker(keyring)
    if (key) return { tag: this.#tag(key, statement) }
    const exchangeKey = (await this.keys.exchange).publicKey
    return { ...(await this.sign(this.#withKey(statement, exchangeKey))), exchangeKey }
  }

  async provesReply(reply: Envelope, from: Id, requestHash: Uint8Array): Promise<boolean> {
    const { proof } = reply
    const statement = this.#statement(reply, this.#local.id, requestHash)
    if (proof && 'tag' in proof) {
      const key = await this.keys.sharedWithReplier(from)
      return this.#counted(key !== undefined && isSameTag(proof.tag, this.#tag(key, statement)))
    }
    if (!proof?.exchangeKey) return this.isSigned(reply, from, statement)
    const isValid = await this.isSigned(reply, from, this.#withKey(statement, proof.exchangeKey))
    if (isValid) this.keys.learn(from, proof.exchangeKey)
    return isValid
  }

  #statement({ type, id, body }: Envelope, destination: Id, requestHash: Uint8Array): Uint8Array {
    const { domain } = this.#local
    return domain.label('message', Uint8Array.of(type), idToBytes(id + destination), requestHash, body)
  }

  #withKey(statement: Uint8Array, exchangeKey: Uint8Array): Uint8Array {
    return this.#local.domain.label('keyed', exchangeKey, statement)
  }

  #tag(key: Uint8Array, statement: Uint8Array): Uint8Array {
    return hmac(this.#local.crypto, key, statement).subarray(0, TAG_BYTES)
  }

  #counted(isValid: boolean): boolean {
    if (!isValid) this.#local.counters.invalid++
    return isValid
  }
}
