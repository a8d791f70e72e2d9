// Runs test_frames.py on Pyodide's CPython, which has no greenlet. From the folder above this one:
//     npm install --no-save pyodide && node tests/frames_in_pyodide.mjs
import { loadPyodide } from "pyodide";

const pyodide = await loadPyodide();
pyodide.mountNodeFS("/project", process.cwd());
const program = `
import sys, types
sys.dont_write_bytecode = True
sys.modules["kakuritu"] = package = types.ModuleType("kakuritu")
package.__path__ = ["/project/kakuritu"]
sys.path.append("/project/tests")
import test_frames
tests = [test for name, test in vars(test_frames).items() if name.startswith("test_")]
for test in tests:
    test()
print(len(tests), "passed on", sys.version)
`;
try {
  pyodide.runPython(program);
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
