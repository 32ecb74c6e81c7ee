import { execFileSync } from 'node:child_process'
import { join } from 'node:path'

/** Writes a self-signed certificate for `ip` and its key into `folder`, and returns their paths. */
export function makeCertificate(folder: string, ip = '127.0.0.1', name = 'server') {
  const files = { cert: join(folder, `${name}.crt`), key: join(folder, `${name}.key`) }
  const flags = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2'.split(' ')
  const subject = ['-subj', `/CN=${name}`, '-addext', `subjectAltName=IP:${ip}`]
  execFileSync('openssl', [...flags, ...subject, '-out', files.cert, '-keyout', files.key], { stdio: 'pipe' })
  return files
}
