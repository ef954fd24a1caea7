// Microsoft's KQL analyser. Reads [{query, tables: {name: "(column: type, ...)"}}], and prints for
// each its problems and its result's columns.
const service = process.env.KUSTO_LANGUAGE_SERVICE;
require(`${service}/bridge.js`);
require(`${service}/Kusto.Language.Bridge.js`);
const { GlobalState, KustoCode, Symbols } = Kusto.Language;

const list = (items) => Bridge.toArray(items);

function analyse({ query, tables }) {
  const symbols = Object.entries(tables).map(
    ([name, schema]) => new Symbols.TableSymbol.$ctor7(name, schema, null),
  );
  const database = new Symbols.DatabaseSymbol.ctor("workspace", symbols);
  const code = KustoCode.ParseAndAnalyze(query, GlobalState.Default.WithDatabase(database));
  const columns = list(code.ResultType.Columns ?? []).map(({ Name, Type }) => [Name, Type.Name]);
  return {
    problems: list(code.GetDiagnostics()).map((problem) => problem.Message),
    columns: Object.fromEntries(columns),
  };
}

console.log(JSON.stringify(JSON.parse(require("fs").readFileSync(0, "utf8")).map(analyse)));
