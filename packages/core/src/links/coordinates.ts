// Network coordinates, after Vivaldi: a point on a plane plus a height for the access link. They let a
// node guess its round trip to a contact that it has never been linked to.
import type { Codec, Reader, Writer } from '../wire/codec.ts'

/** In ms. */
export interface Coordinate {
  readonly x: number
  readonly y: number
  readonly height: number
}

export const ORIGIN: Coordinate = { x: 0, y: 0, height: 0 }

const EXTENT_MS = 4000
const FIT_ROUNDS = 12

// Zigzag, so that small negative numbers stay short.
const writeAxis = (writer: Writer, value: number): void => writer.uint(value < 0 ? -2 * value - 1 : 2 * value)
function readAxis(reader: Reader): number {
  const zigzag = reader.uint(2 * EXTENT_MS)
  return zigzag & 1 ? -((zigzag + 1) >> 1) : zigzag >> 1
}

export const coordinate: Codec<Coordinate> = {
  write(writer, value) {
    writeAxis(writer, value.x)
    writeAxis(writer, value.y)
    writer.uint(value.height)
  },
  read: (reader) => ({ x: readAxis(reader), y: readAxis(reader), height: reader.uint(EXTENT_MS) }),
}

export function estimateRttMs(a: Coordinate, b: Coordinate): number {
  return Math.sqrt((a.x - b.x) ** 2 + (a.y - b.y) ** 2) + a.height + b.height
}

/** Moves a coordinate towards the least-squares fit to measured round trips. `angle` breaks ties. */
export function fitCoordinate(
  current: Coordinate,
  samples: readonly { coordinate: Coordinate; rttMs: number }[],
  angle: number,
): Coordinate {
  if (samples.length === 0) return current
  let { x, y, height } = current
  let shortestMs = EXTENT_MS
  for (const { rttMs } of samples) shortestMs = Math.min(shortestMs, rttMs)
  for (let round = 0; round < FIT_ROUNDS; round++) {
    let pushX = 0
    let pushY = 0
    let pushUp = 0
    for (const { coordinate: peer, rttMs } of samples) {
      const apart = Math.sqrt((x - peer.x) ** 2 + (y - peer.y) ** 2)
      const error = Math.min(rttMs, EXTENT_MS) - apart - height - peer.height
      pushX += error * (apart ? (x - peer.x) / apart : Math.cos(angle))
      pushY += error * (apart ? (y - peer.y) / apart : Math.sin(angle))
      pushUp += error
    }
    x += pushX / samples.length
    y += pushY / samples.length
    // Height moves slowly, or it would soak up error that belongs on the plane.
    height = Math.max(0, Math.min(shortestMs / 2, height + pushUp / samples.length / 8))
  }
  const onWire = (value: number): number => Math.max(-EXTENT_MS, Math.min(EXTENT_MS, Math.round(value))) | 0
  return { x: onWire(x), y: onWire(y), height: onWire(height) }
}
