// Installs the other DHTs and Node 22 under bench/, unless they are there.
import { installDependencies } from '../scripts/install.js'
import { inRoot } from '../scripts/paths.js'

installDependencies(inRoot('bench'))
