import { test } from 'vitest'
import { negotiated, transportChecks } from '../../core/test/conformance/index.ts'
import { webrtc } from '../src/node.ts'

test.for(transportChecks)('WebRTC in Node $name', (check) => check.run(negotiated(webrtc(), webrtc())))
