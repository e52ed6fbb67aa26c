"""Objective against time, for the pretrained agent and for local search with restarts."""

from d2d_gym import evaluate
from d2d_gym.formats.tables import duration, figure, text_table
from d2d_gym.pictures import charts, style
from d2d_gym.studies.protocol import leads

SEARCHES = [f"iterated-local-search@restarts={count}" for count in (0, 4, 16, 64, 256)]


def main():
    report = evaluate(["pretrained", *SEARCHES, "greedy"], networks=20, num_pairs=[50, 200])
    entries = [entry for entry in leads(report, "greedy") if entry["policy"] != "greedy"]
    rows = [
        [
            entry["policy"],
            str(entry["num_pairs"]),
            figure(100 * entry["lead"], "+.2f", 100 * entry["lead_ci"]),
            duration(entry["time_ms"]),
        ]
        for entry in entries
    ]
    print(text_table(["policy", "pairs", "% above greedy", "ms"], rows, markdown=True))
    style.save(charts.against_time(entries), "results/equal_time.png", overwrite=True)


if __name__ == "__main__":
    main()
